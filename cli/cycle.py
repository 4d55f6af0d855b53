"""The commands that run the daily cycle, or one half of it."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from cli.common import DayOption, WorkspaceOption, progress, results, running_flows
from sunplan.forecast.missing_inputs import MissingInput

if TYPE_CHECKING:
    from sunplan.operate.cycle import DayAheadResult

app = typer.Typer()


@app.command(epilog="Example: sunplan run --day 2019-05-15")
def run(day: DayOption = None, workspace: WorkspaceOption = None) -> None:
    """Forecast and plan a day for every site, training first if no model may be used.

    With --day, only what was known at that day's issue time is used. Without it, tomorrow is planned from what
    is known now; `sunplan fetch` brings that up to date.
    """
    _day_ahead(workspace, day)


@app.command(epilog="Example: sunplan forecast --day 2019-05-15")
def forecast(day: DayOption = None, workspace: WorkspaceOption = None) -> None:
    """Forecast a day's PV and load, without planning."""
    _day_ahead(workspace, day, plan=False)


@app.command(epilog="Example: sunplan dispatch --day 2019-05-15")
def dispatch(day: DayOption = None, workspace: WorkspaceOption = None) -> None:
    """Plan each battery's day on the stored forecast."""
    _day_ahead(workspace, day, forecast=False)


def _day_ahead(folder: Path | None, day: datetime | None, *, forecast: bool = True, plan: bool = True) -> None:
    with running_flows(folder) as workspace:
        from flows.day_ahead import day_ahead

        result = day_ahead(workspace.root, day.date() if day else None, forecast=forecast, plan=plan)
    if day is None and result.sites_without(MissingInput.WEATHER):
        progress.print("Warning: tomorrow's weather is missing. Run `sunplan fetch` or load it, and run this again.")
    print_day(result, workspace.fleet().simulated)
    if workspace.report_page.exists():
        progress.print(f"Report: {workspace.report_page.as_uri()}")


def print_day(result: "DayAheadResult", simulated: bool) -> None:
    """Print a line for each site and the fleet's totals, and exit with 1 if any site failed."""
    from sunplan.cycle.site_day import total_lines

    sites = result.sites
    width = min(max(len(site.site_id) for site in sites), 24)
    results.out("\n".join(f"{site.site_id:{width}}  {site.line()}" for site in sites))
    # On stderr, since scripts count on a line of stdout for each site.
    totals = total_lines(result.fleet_days)
    for line in totals if len(sites) > 1 or len(totals) > 1 else ():
        progress.out(f"{'Fleet':{width}}  {line}")
    if any(band is not None for site in sites for band in (site.pv_low_kwh, site.load_low_kwh, site.net_low_kwh)):
        progress.print("A day's energy falls within its brackets on eight days out of ten.")
    if simulated:
        progress.print("This fleet's meters, weather forecasts and prices are simulated.")
    if failed := sum(site.failure is not None for site in sites):
        progress.print(f"Error: {failed} of {len(sites)} sites failed; the others are stored and published.")
        raise typer.Exit(1)
