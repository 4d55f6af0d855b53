"""The manual agrees with the code: its examples run, and what it names exists. docs/contributing.md has the rules."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple, get_args

import pytest
import typer.main
import yaml

from cli.main import app
from docs.tools.commands import command_reference
from docs.tools.draw_plan import PROBLEM_FILE, draw
from sunplan import solve
from sunplan.evaluate.strategies import STRATEGIES
from sunplan.operate.new_workspace import create_demo_workspace
from sunplan.publish.query import query
from sunplan.schemas.blocks import EnergyBlock, EnergyBlocks
from sunplan.schemas.charges import Charges, MinimumBill, Netting
from sunplan.schemas.devices import Deferrable, Devices
from sunplan.schemas.dictionary import dictionary
from sunplan.schemas.equipment import Array, Battery, Grid, Pv
from sunplan.schemas.fleet import Fleet, Site
from sunplan.schemas.operations import SOURCES
from sunplan.schemas.peaks import PeakTerms
from sunplan.schemas.tariff import Price, PricePeriod, Tariff
from sunplan.schemas.views import VIEWS
from sunplan.simulate import simulated_batches
from sunplan.sources.fleet_file import build_fleet, parse_fleet
from tests.builders import QUICK_TRAINING, home, workspace_of
from tests.loopback import open_meteo, server  # noqa: F401

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
COMMANDS = typer.main.get_command(app).commands
SOURCE_FOLDERS = ("cli", "deployments", "flows", "schemas", "sunplan", "tasks")
NUMBER = r"-?\d+(?:[.,]\d+)*"
# Only types that DuckDB 1.2 knows, or it cannot open published/sunplan.duckdb.
KINDS = {"VARCHAR": "text", "VARCHAR[]": "list", "BOOLEAN": "boolean", "DOUBLE": "number", "DATE": "date"}
KINDS |= {"INTEGER": "integer", "BIGINT": "integer", "TIMESTAMP WITH TIME ZONE": "time", "TIME": "time of day"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


class Example(NamedTuple):
    """A code block that runs, and the sample of its output if one follows it."""

    language: str
    code: str
    output: str | None


def examples_on(page):
    pattern = r"^```(?P<language>sh|sql|python)\n(?P<code>.*?)^```\n(?:\n```output\n(?P<output>.*?)^```)?"
    return [Example(**match.groupdict()) for match in re.finditer(pattern, page.read_text(), re.M | re.S)]


def fits(sample, printed):
    """Whether output is as a sample shows it, apart from spacing. With `...` for any text, numbers may differ too."""
    sample, printed = (" ".join(re.sub("═+", " ", text).split()) for text in (sample, printed))
    if "..." not in sample:
        return sample == printed
    parts = [NUMBER.join(map(re.escape, re.split(NUMBER, part.strip()))) for part in sample.split("...")]
    return re.fullmatch(".*".join(parts), printed) is not None


def section(page, anchor):
    """The text from the heading with this anchor to the next heading, or None if there is no such heading."""
    text = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)
    for heading, body in re.findall(r"^#+ ([^\n]*)(.*?)(?=^#+ |\Z)", text, re.M | re.S):
        if re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") == anchor:
            return body
    return None


def table(text):
    """The cells of each row of the first table, beginning with its header."""
    header, _, *rows = re.search(r"(?:^\|.*\n)+", text, re.M)[0].splitlines()
    return [[cell.strip() for cell in row[1:-1].split("|")] for row in (header, *rows)]


def table_rows(text):
    return table(text)[1:]


def with_a_recent_day(line):
    """The command with each date replaced by one for which the tests' workspaces have readings."""
    return re.sub(r"\d{4}-\d\d-\d\d", str(datetime.now(UTC).date() - timedelta(2)), line)


def run_line(sunplan, line):
    command, _, file = line.partition(" > ") if line.endswith(".json") else (line, "", "")
    program, *arguments = shlex.split(with_a_recent_day(command), comments=True)
    assert program == "sunplan"
    result = sunplan(*arguments)
    assert result.returncode == 0, f"{line}\n{result.stdout}{result.stderr}"
    if file:
        Path(file).write_text(result.stdout)
        return ""
    return result.stdout


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo workspace beside docs/, as in a clone, and what `sunplan demo` printed."""
    clone = tmp_path_factory.mktemp("clone")
    (clone / "docs").symlink_to(DOCS)
    workspace = create_demo_workspace(clone / "demo")
    fleet = yaml.safe_load(workspace.fleet_file.read_text())
    workspace.fleet_file.write_text(yaml.safe_dump(fleet | {"training": QUICK_TRAINING | {"history_days": 40}}))
    command = [sys.executable, "-c", "from cli.main import main; main()", "demo"]
    result = subprocess.run(command, cwd=clone, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return workspace, result.stdout


@pytest.mark.trial
def test_the_demo_plans_tomorrow_and_says_that_it_is_simulated(demo):
    workspace, printed = demo
    assert "simulated" in printed
    assert "fallback" not in printed
    assert printed.count("with the battery") == 3
    suggested = re.search(r" sql \"(.*)\"", printed)[1]
    assert len(query(workspace, suggested)) > 0


@pytest.mark.parametrize("page", [page for page in PAGES if examples_on(page)], ids=lambda page: page.stem)
@pytest.mark.trial
def test_the_examples_give_what_the_page_shows(demo, sunplan, monkeypatch, page):
    workspace, _ = demo
    monkeypatch.chdir(workspace.root)
    for example in examples_on(page):
        if example.language == "sql":
            rows = query(workspace, example.code)
            assert [column.name for column in rows if column.count() == 0] == [], example.code
            continue
        if example.language == "python":
            printed = subprocess.run(
                [sys.executable, "-c", example.code], stdout=subprocess.PIPE, text=True, check=True
            ).stdout
        else:
            printed = "".join(run_line(sunplan, line) for line in example.code.splitlines())
        assert fits(example.output, printed), f"{example.code}\nprinted\n{printed}"


@each_page
def test_each_command_or_program_that_runs_shows_its_output(page):
    for example in examples_on(page):
        assert example.language == "sql" or re.search(r"\w", example.output or ""), example.code


@pytest.mark.parametrize(
    ("sample", "printed", "expected"),
    [
        ("cost 1.5", "cost   1.5\n", True),
        ("cost 1.5", "cost 1.6", False),
        ("cost 1.5 ...", "cost -1,200.25 EUR", True),
        ("cost 1.5 ...", "cost null EUR", False),
        ("a ... b", "b then a", False),
        ("site cost\n...\nhome 1", "site cost", False),
    ],
)
def test_a_sample_of_output_fits_only_output_like_it(sample, printed, expected):
    assert fits(sample, printed) == expected


def move_in(fleet_file, url, now):
    """Point a new workspace at a weather service on loopback, and put a portal's export and a fleet folder in it."""
    fleet = yaml.safe_load(fleet_file.read_text())
    fleet["services"] = {name: {"url": url} for name in SOURCES}
    fleet_file.write_text(yaml.safe_dump(fleet))
    meter, *_ = simulated_batches(parse_fleet(fleet_file.read_text()), now - timedelta(days=6), now)
    exports = fleet_file.parent / "exports"
    (exports / "meter").mkdir(parents=True)
    shutil.copy(fleet_file, exports)
    for file in (fleet_file.parent / "export.csv", exports / "meter" / "home.csv"):
        meter.rows.select("time", "pv_kw", "load_kw").write_csv(file)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
@pytest.mark.trial
def test_the_steps_for_ones_own_roof_lead_to_a_plan(page, sunplan, server, tmp_path, monkeypatch):  # noqa: F811
    """`serve` is left out, since it has its own trial."""
    now, printed = datetime.now(UTC), {}
    server.answer(open_meteo)
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"^\$ (sunplan (?!serve).*)", (ROOT / page).read_text(), re.M):
        line = line.partition(" && cd ")[0]
        printed.setdefault(line.split()[1], run_line(sunplan, line))
        if line == "sunplan init my-fleet":
            monkeypatch.chdir("my-fleet")
            move_in(Path("fleet.yaml").resolve(), server.url, now)
    assert "open-meteo" in printed["fetch"]
    assert "with the battery" in printed["run"]
    assert "no weather" not in printed["run"]


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        assert not anchor or section(file, anchor) is not None, f"{target}#{anchor}"


def test_the_index_lists_every_page():
    listed = {DOCS / target for target in re.findall(r"^\| \[.*?\]\((.*?)\)", (DOCS / "index.md").read_text(), re.M)}
    assert listed == set(DOCS.rglob("*.md")) - {DOCS / "index.md"}


@each_page
def test_the_commands_and_options_that_a_page_names_exist(page):
    named = re.findall(r"(?:^\$ |^Example: |`)sunplan (?:-w \S+ )?([a-z][a-z-]*)([^`\n]*)", page.read_text(), re.M)
    for name, rest in named:
        options = {option for one in COMMANDS[name].params for option in one.opts + one.secondary_opts}
        assert set(re.findall(r"[ \[](--[a-z-]+)", rest)) <= options, name


@each_page
def test_the_source_paths_that_a_page_names_exist(page):
    """A path with capitals, such as `services/NAME.py`, is a pattern and is not checked."""
    text = page.read_text()
    folders = "|".join((*SOURCE_FOLDERS, "benchmarks", "docs", "sql", "tests"))
    paths = re.findall(rf"[` ]((?:{folders})/[a-z0-9_/-]*(?:\.[a-z]+|/))(?=[` \n])", text)
    paths += [f"{module.replace('.', '/')}.py" for module in re.findall(r"python -m (\w+(?:\.\w+)+)", text)]
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readmes_figures_are_those_of_the_results_page():
    # For a phrase in each of the README's rows: the results page's row and column of sunplan's figure and its baseline.
    own_rule = ("`self-consumption`", "Relative cost, %")
    sources = {
        "with hourly re-planning": [("`mpc`", "Relative cost, %"), own_rule],
        "with one plan a day": [("`day-ahead`", "Relative cost, %"), own_rule],
        "Mean absolute error": [("Plants: PV MAE", "sunplan"), ("Plants: PV MAE", "Untuned XGBoost")],
        "monthly peak charge": [("Businesses", "`mpc`"), ("Businesses", "`installer-rule`")],
        "plan one site's day": [("Hedged", "sunplan"), ("Hedged", "One plain EMHASS solve")],
        "whole daily run": [("The daily `run` of a smaller fleet", "Time")],
    }
    for what, *claims in table_rows(section(ROOT / "README.md", "headline-figures")):
        header, *rows = table(section(DOCS / "results.md", re.search(r"results\.md#([\w-]+)", what)[1]))
        [cells] = [cells for phrase, cells in sources.items() if phrase in what]
        for claim, (label, column) in zip(filter(None, claims), cells, strict=True):
            [figure] = [row[header.index(column)] for row in rows if row[0].startswith(label)]
            assert f"{claim} ".startswith(f"{figure} "), what


def test_the_plan_that_is_drawn_has_the_modes_that_its_table_explains():
    problem = json.loads(PROBLEM_FILE.read_text())
    plan = solve(problem)
    drawn = {text.get_text() for axes in draw(problem, plan).axes for text in axes.texts}
    explained = table_rows(section(DOCS / "explanation/plans.md", "one-plan-explained"))
    assert {mode.strip("`") for _, mode, _ in explained} == drawn
    for hours, mode, _ in explained:
        first, end = map(int, hours.split(" to "))
        assert set(plan.mode[first:end]) == {mode.strip("`")}, hours


def test_the_glossary_names_every_strategy_and_kind_of_control():
    rows = table_rows(section(DOCS / "reference/glossary.md", "names-of-the-battery-strategies"))
    assert {strategy.strip("`") for _, _, strategy, _ in rows} == set(STRATEGIES)
    controls = {control.split("`")[1] for _, control, _, _ in rows if control}
    assert controls == set(get_args(Battery.model_fields["control"].annotation))


@pytest.mark.parametrize("anchor", ["error-messages", "fallback-notes"])
def test_the_messages_that_troubleshooting_quotes_are_in_the_source(anchor):
    source = "".join(file.read_text() for folder in SOURCE_FOLDERS for file in (ROOT / folder).rglob("*.py"))
    quoted = [message.strip("`") for message, _ in table_rows(section(DOCS / "how-to/troubleshoot.md", anchor))]
    assert [message for message in quoted if message not in source] == []


@each_page
def test_each_piece_of_a_fleet_file_is_valid(page):
    for block in re.findall(r"```yaml\n(.*?)```", page.read_text(), re.S):
        piece = yaml.safe_load(block)
        if not piece.keys() <= Fleet.model_fields.keys() | {"defaults"}:
            piece = {"sites": [piece]}
        elif "sites" in piece and "defaults" in piece:  # a whole file, with YAML's traps in it
            assert parse_fleet(block).sites[0].country == "NO"
            continue
        build_fleet(piece | {"sites": [home() | site for site in piece.get("sites", [{}])]})


def test_every_key_of_the_fleet_file_is_explained():
    """A charge or a device may be explained by its field's description, so that adding one touches no page."""
    page = (DOCS / "reference/fleet-file.md").read_text()
    of_tariffs = (Price, PricePeriod, PeakTerms, EnergyBlocks, EnergyBlock, Netting, MinimumBill)
    registries = {Tariff: Charges, Site: Devices}
    for model in (Fleet, Site, Pv, Array, Battery, Grid, Deferrable, Tariff, *of_tariffs):
        registered = registries[model].model_fields if model in registries else {}
        described = {name for name, field in registered.items() if field.description}
        absent = {name for name, field in model.model_fields.items() if f"`{field.alias or name}`" not in page}
        assert absent - described == set()


def test_the_command_reference_is_current():
    page = (DOCS / "reference/commands.md").read_text()
    assert page == command_reference() + "\n", "run: python -m docs.tools.commands > docs/reference/commands.md"
    assert set(re.findall(r"^### `sunplan (.*)`", page, re.M)) == set(COMMANDS)


def test_the_data_dictionary_is_current():
    assert (DOCS / "reference/data-dictionary.md").read_text() == dictionary() + "\n"


def test_every_published_view_and_column_is_described_with_its_type(tmp_path):
    sql = "SELECT table_name, column_name, data_type FROM information_schema.columns"
    published = {(view, name): KINDS[kind] for view, name, kind in query(workspace_of(tmp_path), sql).rows()}
    described = {
        (view, name): column.kind
        for view in VIEWS
        for source in (view, *VIEWS[view].like)
        for name, column in VIEWS[source].columns.items()
    }
    assert published == described
