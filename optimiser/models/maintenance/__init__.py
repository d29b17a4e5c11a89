"""Servers that leave in groups for maintenance, and work slowly or not at all while they are away."""
