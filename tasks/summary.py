"""A run's summary in its log and as a Prefect artifact."""

import logging

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact

from sunplan.operate.summary import Summary, shortened


def leave_summary(name: str, summary: Summary) -> None:
    """Artifacts that share a `name` form a history in Prefect's UI."""
    shown = summary or Summary(done=["Nothing was due."])
    for level, lines in ((logging.INFO, summary.done), (logging.ERROR, summary.problems)):
        for line in shortened(lines):
            get_run_logger().log(level, "%s", line)
    create_markdown_artifact(shown.markdown(f"sunplan {name}"), key=f"sunplan-{name}")
