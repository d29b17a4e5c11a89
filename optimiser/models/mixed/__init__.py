"""Servers of several speeds and prices behind one queue."""
