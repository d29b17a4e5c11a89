"""Expressions, requirements, and the Objective that every search calls."""
