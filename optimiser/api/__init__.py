"""The public functions that run a study. Each reads its arguments, does the work and puts the answer into words."""
