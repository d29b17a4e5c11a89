"""A cluster through time: under a schedule, and in a replay of its logs."""
