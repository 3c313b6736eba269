"""Typer declarations alone, so that start-up stays light."""
