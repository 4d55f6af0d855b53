"""The list of commands in `sunplan --help`."""

from typing import Any

from typer.core import TyperGroup

SECTIONS = {
    "Start": ("demo", "init"),
    "Get data in": ("ingest", "fetch", "tariff", "imports", "undo"),
    "Forecast and plan": ("run", "forecast", "dispatch", "replan", "charge", "pause", "resume"),
    "Control batteries": ("control", "simulate-inverter"),
    "See the results": ("report", "bill", "sql", "status"),
    "Run unattended": ("serve", "backup", "restore"),
    "Models": ("train", "models", "mlflow", "score", "pin", "unpin", "rollback"),
    "Studies": ("backtest", "size", "train-sizing", "daily-models", "dfl-study", "solve", "problem"),
}


class Sectioned(TyperGroup):
    """A command group whose help lists the commands under the headings of `SECTIONS`."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Write each section with the summaries of its commands."""
        width = max(map(len, self.commands))
        for title, names in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), self._summary(name)) for name in names])

    def _summary(self, name: str) -> str:
        return (self.commands[name].help or "").partition("\n\n")[0]
