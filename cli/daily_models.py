"""Daily energy models."""

import typer

app = typer.Typer()
