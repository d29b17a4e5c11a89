"""A configuration for each interval of a varying load."""
