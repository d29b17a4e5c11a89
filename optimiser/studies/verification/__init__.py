"""Checking a recommendation by simulation, and correcting it where the check shows that it is wrong."""
