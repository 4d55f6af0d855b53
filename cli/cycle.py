"""The daily cycle and its steps."""

import typer

app = typer.Typer()
