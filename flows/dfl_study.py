"""The flow that repeats the study of Depoortere et al. on a workspace's own sites."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import polars as pl

from sunplan.operate.studies.dfl_study import forecast_with, train_trees
from sunplan.workspace import Workspace
from tasks.backtest import load_backtest_inputs
from tasks.runtime import flow, map_shards
from tasks.studies.dfl_study import (
    at_noise_level,
    forecast_earlier_days,
    log_study,
    replay_all,
    train_lstms,
    train_through_policy,
    write_tables,
)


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
    """Train and replay each method.

    Returns the study's tables, and the sites at which observed weather stood in for a weather forecast.
    """
    workspace = Workspace(workspace_root)
    inputs = load_backtest_inputs(workspace, first, last, site_ids)
    earlier = forecast_earlier_days(inputs)
    champion = forecast_with(inputs, "champion", map_shards)
    methods = train_trees(inputs, champion.training_seconds, map_shards)
    methods["day-ahead-trained"] = train_through_policy(inputs, earlier)
    if lstm_epochs:
        methods |= train_lstms(inputs, earlier, lstm_epochs)
    tables = replay_all(methods, champion.periods)
    if noise_levels:
        tables["sweep"] = pl.concat(at_noise_level(inputs, earlier, champion.periods, level) for level in noise_levels)
    if out:
        write_tables(out, tables)
    params = {"from": first, "to": last, "lstm_epochs": lstm_epochs or 0, "optimistic": bool(champion.optimistic_sites)}
    log_study(workspace, params, tables)
    return tables, champion.optimistic_sites
