"""The command that replays a past period."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cli.common import (
    FirstOption,
    LastOption,
    SiteOption,
    WorkspaceOption,
    check_period,
    progress,
    results,
    running_flows,
    select_sites,
)
from sunplan.errors import InputError
from sunplan.workspace import Workspace

if TYPE_CHECKING:
    from sunplan.evaluate.backtest_result import BacktestResult

app = typer.Typer()

_SITES_SHOWN = 20
_INDICATORS = ("self_consumption", "self_sufficiency", "cycles", "curtailed_kwh", "rcd", "der", "rsl", "ces", "scd")


@app.command(
    epilog="Example: sunplan backtest --from 2025-04-01 --to 2025-04-30 --strategies day-ahead,mpc --out april"
)
def backtest(
    first: FirstOption,
    last: LastOption,
    models: Annotated[str, typer.Option(metavar="A,B", help="Forecast models to score.")] = "champion",
    strategies: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Of none, perfect, self-consumption, installer-rule, fixed, stochastic, day-ahead and mpc, which are "
            "the default, and dfl, modes, mpc-learned and night-timer.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the forecasts, steps and results here.")
    ] = None,
    site: SiteOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Replay past days with the live code: how good the forecasts were, and what each battery strategy cost."""
    from sunplan.evaluate.strategies import DEFAULT_STRATEGIES, STRATEGIES
    from sunplan.forecast.learners.families import MODEL_NAMES

    check_period(first, last)
    model_names = _chosen("--models", models, MODEL_NAMES)
    strategy_names = DEFAULT_STRATEGIES if strategies is None else _chosen("--strategies", strategies, STRATEGIES)
    select_sites(Workspace.find(workspace), site or [])
    if out:
        out.mkdir(parents=True, exist_ok=True)  # a folder that cannot be made should not wait for the end
    with running_flows(workspace) as found:
        from flows.backtest import backtest as flow

        result = flow(found.root, first.date(), last.date(), model_names, strategy_names, out and out.resolve(), site)
    _print(result, found.fleet().simulated)
    progress.print(f"Stored as backtest {result.id}: see the views backtest_results and backtest_scores.")


def _chosen(option: str, text: str, allowed: Collection[str]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(name.strip() for name in text.split(",")))
    for name in names:
        if name not in allowed:
            raise InputError(f"{option}: there is no {name!r}. Choose from: {', '.join(allowed)}.")
    return names


def _print(result: "BacktestResult", simulated: bool) -> None:
    import polars as pl

    from sunplan.core.formats import as_figures

    def show(title: str, rows: pl.DataFrame) -> None:
        results.print(f"\n{title}\n{as_figures(rows, 3)}")

    results.print(f"Backtest from {result.first} to {result.last}{', on simulated data' if simulated else ''}")
    show("Forecasts, as means over sites", result.of_fleet("scores"))
    by_lead = result.of_fleet("lead_scores").select(
        "target", "model", "lead_days", "unit", "mae", "pinball", "coverage_80"
    )
    show("By lead time, where 0 is the forecast as corrected every hour", by_lead)
    show(
        "Totals over days and over the fleet",
        result.tables["total_scores"].select("total", "target", "model", pl.exclude("total", "target", "model")),
    )
    if "results" in result.tables:
        against_rule = result.of_fleet("comparisons").filter(against="self-consumption")
        fleet = result.of_fleet("results").join(against_rule, ["currency", "strategy"], "left", maintain_order="left")
        money = ("strategy", "currency", pl.col("bill", "relative_cost").round(2), "dm_statistic", "p_value")
        show(
            "The fleet's cost; the Diebold-Mariano test is against self-consumption",
            fleet.select(*money, "breach_steps"),
        )
        show("Its use of PV and batteries", fleet.select("strategy", *_INDICATORS))
        if fleet["car_kwh"].count():
            show("Its cars; a missing kWh is not in the bill", fleet.select("strategy", "car_kwh", "car_missing_kwh"))
        sites = result.tables["results"].drop_nulls("site_id").with_columns(pl.col("relative_cost").round(1))
        by_site = sites.pivot("strategy", index=["site_id", "currency"], values="relative_cost").drop("none", "perfect")
        show(f"Relative cost by site ({min(len(by_site), _SITES_SHOWN)} of {len(by_site)})", by_site.head(_SITES_SHOWN))
        if unbilled := fleet.filter(strategy="none")["unbilled_steps"].sum():
            results.print(f"\n{unbilled:,} steps lack a reading or a price: the battery idles and nothing is billed.")
    else:
        results.print("\nNo strategies were billed: that takes a battery or a car, a tariff, prices and readings.")
    if sites_named := result.optimistic_sites:
        names = ", ".join(sites_named[:5]) + (", ..." if len(sites_named) > 5 else "")
        results.print(f"\nThese results are optimistic: observed weather stood in for weather forecasts at {names}.")
