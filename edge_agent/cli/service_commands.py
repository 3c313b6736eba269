"""Commands for operating the daemon."""

import typer

app = typer.Typer()
