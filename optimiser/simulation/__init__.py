"""The one event simulator. It knows stations, servers and jobs, and nothing of the kinds of model."""
