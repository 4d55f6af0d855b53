"""Sizing PV and batteries."""

import typer

app = typer.Typer()
