"""Counts, decisions and SETs, kept in SQLite."""
