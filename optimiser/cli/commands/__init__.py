"""One module for each command. Its `register(app)` adds it to the command line."""
