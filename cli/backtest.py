"""Replaying a period."""

import typer

app = typer.Typer()
