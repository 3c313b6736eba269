"""Commands that study a site's counts."""

import typer

app = typer.Typer()
