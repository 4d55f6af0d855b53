import re
import subprocess
import sys

import pytest
import typer.main

from cli.main import app


def leaves(group, path=()):
    for name, command in group.commands.items():
        if getattr(command, "commands", None):
            yield from leaves(command, (*path, name))
        else:
            yield (*path, name)


@pytest.mark.parametrize("command", list(leaves(typer.main.get_command(app))), ids=" ".join)
def test_each_help_has_an_example(sunplan, command):
    assert f"Example: sunplan {' '.join(command)}" in sunplan(*command, "--help").stdout


def test_help_lists_each_command_once_under_a_heading(sunplan):
    listed = re.findall(r"^  (\w[\w-]+)  ", sunplan("--help").stdout, re.M)
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)


def test_help_imports_no_heavy_library():
    script = "import sys, cli.main; print(*{name.partition('.')[0] for name in sys.modules})"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "typer" in imported
    assert not {"prefect", "mlflow", "xgboost", "pvlib", "polars", "numpy", "duckdb", "pydantic"} & set(imported)
