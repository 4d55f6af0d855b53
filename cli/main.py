"""The `sunplan` command."""

import atexit
import codecs
import errno
import gc
import io
import logging
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from cli import (
    backtest,
    batteries,
    bills,
    cars,
    control,
    cycle,
    daily_models,
    dfl_study,
    importing,
    models,
    operating,
    query,
    report,
    sizing,
    start,
)
from cli.common import WorkspaceOption, progress
from cli.sections import Sectioned
from sunplan.errors import SunplanError
from sunplan.operate.progress import stage

_RUN_UNTIL_STOPPED = ("serve", "mlflow", "control", "simulate-inverter")

app = typer.Typer(
    cls=Sectioned,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # help in boxes takes nearly twice as long to print
    context_settings={"max_content_width": 120},
    epilog="Example: sunplan demo. For a command's options: sunplan COMMAND --help",
)
for group in (
    start,
    importing,
    cycle,
    models,
    batteries,
    cars,
    control,
    backtest,
    dfl_study,
    query,
    bills,
    report,
    sizing,
    daily_models,
    operating,
):
    app.add_typer(group.app)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("sunplan"))
        raise typer.Exit


@app.callback()
def sunplan(
    context: typer.Context,
    workspace: WorkspaceOption = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Day-ahead PV and load forecasts and battery plans."""
    if workspace:
        os.environ["SUNPLAN_WORKSPACE"] = str(Path(workspace).resolve())
    if context.invoked_subcommand not in _RUN_UNTIL_STOPPED:
        context.with_resource(stage("Working"))


class _Progress(logging.Handler):
    """Prints the library's log records as progress on stderr."""

    def emit(self, record: logging.LogRecord) -> None:
        progress.print(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def _print_any_text() -> None:
    """Keep a name that the locale cannot spell from stopping a command. ASCII is widened to UTF-8, as in fleet.yaml."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding="utf-8" if is_ascii else None, errors="backslashreplace")


def main() -> None:
    """Run the command line. A mistake that the user can mend gives one message and exit code 1."""
    gc.set_threshold(100_000)  # importing Prefect and MLflow makes many objects and little garbage
    atexit.register(gc.freeze)  # and searching them for garbage at exit takes a second
    sys.setswitchinterval(0.0005)  # a shard's thread gives up the GIL often, and should not wait 5 ms each time
    _print_any_text()
    log = logging.getLogger("sunplan")
    log.handlers, log.propagate = [_Progress()], False
    log.setLevel(logging.INFO)
    try:
        app(prog_name="sunplan")
    except SunplanError as error:
        progress.print(f"Error: {error}")
        sys.exit(1)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
            raise
        progress.print(f"Error: {error.filename or 'the workspace'}: {error.strerror}.")
        sys.exit(1)
