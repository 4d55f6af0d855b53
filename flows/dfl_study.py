"""The study of Depoortere et al., on a workspace's own sites."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import polars as pl
from prefect import flow

from sunplan.workspace import Workspace
from tasks import dfl_study as steps
from tasks.backtest import load_past


@flow(name="dfl-study")
def dfl_study(
    workspace_root: Path,
    first: date,
    last: date,
    noise_levels: Sequence[int] = (),
    lstm_epochs: int | None = None,
    out: Path | None = None,
    site_ids: list[str] | None = None,
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """The study's tables, and the sites at which observed weather stood in for a weather forecast."""
    workspace = Workspace(workspace_root)
    past = load_past(workspace, first, last, site_ids)
    earlier, days = steps.days_before(past)
    periods, seconds, optimistic = steps.forecast_periods(past, "champion")
    contenders = steps.tree_contenders(past, seconds)
    contenders["day-ahead-trained"] = steps.policy_contender(past, earlier)
    if lstm_epochs:
        contenders |= steps.lstm_contenders(past, days, lstm_epochs)
    tables = steps.replay_all(contenders, periods)
    if noise_levels:
        tables["sweep"] = pl.concat(steps.at_noise_level(past, earlier, periods, level) for level in noise_levels)
    if out:
        steps.write_tables(out, tables)
    params = {"from": first, "to": last, "lstm_epochs": lstm_epochs or 0, "optimistic": bool(optimistic)}
    steps.log_study(workspace, params, tables)
    return tables, optimistic
