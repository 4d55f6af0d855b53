"""The HTML report: static files under published/report/ that open from disk."""

from sunplan.publish.report.writing import write_report

__all__ = ["write_report"]
