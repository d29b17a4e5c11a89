"""The queueing models: one folder for each kind, and the interface that they share."""
