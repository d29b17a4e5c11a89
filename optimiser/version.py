__version__ = "1.2.0"
FORMAT = 1
"""The version of every file and JSON document that this release reads and writes."""
