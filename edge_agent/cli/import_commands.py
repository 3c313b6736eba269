"""Commands that start from an engineer's own files."""

import typer

app = typer.Typer()
