"""Logs of requests or counts: reading them, and fitting a load to them."""
