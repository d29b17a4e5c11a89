"""The ways to find a cluster's steady state."""
