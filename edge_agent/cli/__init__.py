"""Thin commands, each importing only what it needs."""
