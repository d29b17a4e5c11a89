"""Quasi-birth-death chains: one queue whose arrivals and capacity follow an `Environment`."""
