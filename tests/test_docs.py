"""The manual's commands, queries and programs run, in the demo workspace."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
import yaml

from cli.main import app
from schemas.dictionary import VIEWS, dictionary
from schemas.equipment import Array, Battery, Deferrable, Grid, Pv
from schemas.fleet import Fleet, Site
from schemas.tariff import Period, Price, Tariff
from sunplan.publish.query import query
from sunplan.sources.fleet_file import parse_fleet
from sunplan.start import create_demo_workspace
from sunplan.store.definitions import derived_views, stored_views
from tests.builders import QUICK_TRAINING, workspace_of

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = [
    pytest.param(match[1], match[2], id=f"{page.stem}-{number}")
    for page in PAGES
    for number, match in enumerate(re.finditer(r"^```(sh|sql|python)\n(.*?)^```", page.read_text(), re.M | re.S), 1)
]
COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(scope="module")
def demo(tmp_path_factory, prefect_server):
    workspace = create_demo_workspace(tmp_path_factory.mktemp("demo"))
    fleet = yaml.safe_load(workspace.fleet_file.read_text())
    workspace.fleet_file.write_text(yaml.safe_dump(fleet | {"training": QUICK_TRAINING | {"history_days": 40}}))
    return workspace


@pytest.mark.trial
def test_the_demo_plans_tomorrow_and_says_that_it_is_simulated(demo, sunplan):
    result = sunplan("demo", demo.root)
    assert result.returncode == 0, result.stderr
    assert "simulated" in result.stdout
    assert "fallback" not in result.stdout
    assert result.stdout.count("with the battery") == 3
    suggested = re.search(r" sql \"(.*)\"", result.stdout)[1]
    assert len(query(demo, suggested)) > 0


@pytest.mark.parametrize(("language", "code"), BLOCKS)
@pytest.mark.trial
def test_each_block_runs(demo, sunplan, monkeypatch, language, code):
    monkeypatch.chdir(demo.root)
    if language == "python":
        subprocess.run([sys.executable, "-c", code], check=True)
        return
    lines = (
        [shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines()] if language == "sh" else []
    )
    for program, *arguments in lines or [["sunplan", "sql", code]]:
        assert program == "sunplan"
        result = sunplan(*arguments)
        assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere_and_commands_have_the_options_shown(page):
    text = page.read_text()
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for name, rest in re.findall(r"^\$ sunplan (\S+)(.*)", text, re.M):
        command = COMMANDS[name]
        command = getattr(command, "commands", {}).get(next(iter(rest.split()), ""), command)
        options = {option for parameter in command.params for option in parameter.opts + parameter.secondary_opts}
        assert set(re.findall(r" (--[a-z-]+)", rest)) <= options


def test_the_example_fleet_is_valid_and_every_key_is_explained():
    page = (ROOT / "docs/fleet-file.md").read_text()
    assert parse_fleet(re.search(r"```yaml\n(.*?)```", page, re.S)[1]).sites[0].country == "NO"
    for model in (Fleet, Site, Pv, Array, Battery, Grid, Deferrable, Tariff, Price, Period):
        assert [name for name, field in model.model_fields.items() if f"`{field.alias or name}`" not in page] == []


def test_the_data_dictionary_is_current_and_true_to_the_views(tmp_path):
    assert (ROOT / "docs/data-dictionary.md").read_text() == dictionary() + "\n"
    for view, (columns, _) in VIEWS.items():
        assert set(columns) <= set(query(workspace_of(tmp_path), f"FROM {view} LIMIT 0").columns)
    page = (ROOT / "docs/sql.md").read_text()
    assert [view.name for view in stored_views() + derived_views() if f"`{view.name}`" not in page] == []
