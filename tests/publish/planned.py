"""Workspaces with forecasts and plans, made without Prefect or training."""

from sunplan.cycle import forecast_and_plan, issues_of
from sunplan.forecast.model import Models
from sunplan.publish.parquet import publish_views
from tasks.day_ahead import load_inputs, store_outputs
from tasks.savings import settle_plans


def plan_days(workspace, days, now, site_ids=None):
    for day in days:
        for issue in issues_of(workspace.fleet().select(site_ids), now, day, None):
            store_outputs(workspace, forecast_and_plan(load_inputs(workspace, issue, Models(), True)), repeats=True)
    settle_plans.fn(workspace)
    publish_views(workspace)
    return workspace
