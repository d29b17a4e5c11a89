"""Reading a study, running it, and everything that is worked out about the answer."""
