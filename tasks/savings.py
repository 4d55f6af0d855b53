"""Keeping the `savings` view up to date."""

from sunplan import settling
from tasks.steps import step

settle_plans = step(settling.settle_plans)
