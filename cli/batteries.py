"""Solving, re-planning and pausing."""

import json
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command(epilog="Example: sunplan solve problem.json")
def solve(
    problem: Annotated[Path, typer.Argument(metavar="PROBLEM.json", help="Prices, power and a battery.")],
) -> None:
    """Find the cheapest battery plan for one problem, and print it as JSON. Needs no workspace."""
    from sunplan.dispatch import solver
    from sunplan.sources.problem_file import read_problem

    print(_json_by_key(solver.solve(read_problem(problem)).as_dict()))


def _json_by_key(document: dict[str, object]) -> str:
    """One key a line, so that long lists leave it readable."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}"
