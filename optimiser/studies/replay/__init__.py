"""Holding a study against recorded outages and arrivals."""
