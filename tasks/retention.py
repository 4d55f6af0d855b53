"""Keeping the warehouse from growing with every re-plan."""

from sunplan.operate import retention
from tasks.steps import step

thin_replans = step(retention.thin_replans)
