"""Identical servers behind one queue, which break down and are repaired."""
