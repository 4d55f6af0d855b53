"""Solving, re-planning and pausing."""

import typer

app = typer.Typer()
