"""Training and choosing models."""

import typer

app = typer.Typer()
