"""Making a workspace."""

import typer

app = typer.Typer()
