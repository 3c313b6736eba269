"""Checking a controller, installing a schedule in it, and restoring a backup. Run by an engineer."""
