"""Asking the warehouse."""

import typer

app = typer.Typer()
