"""Numerical kernels on arrays. They know nothing of files, units or models."""
