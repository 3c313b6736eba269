"""Offline runs of the core."""
