"""Scans, SciPy and Optuna behind one interface. They see only an Objective."""
