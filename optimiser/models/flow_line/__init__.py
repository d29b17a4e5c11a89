"""Stations in series with finite buffers. It uses only the public interface for kinds."""
