"""From a table to events, and from events to the fields of a model or to a history that can be replayed."""
