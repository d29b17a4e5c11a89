"""Outage logs: reading them, and fitting up and repair times to them."""
