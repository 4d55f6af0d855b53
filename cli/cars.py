"""The command that says what a car needs."""

import re
from datetime import UTC, datetime, time
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from cli.batteries import AsOf, parse_as_of
from cli.common import WorkspaceOption, results, select_sites
from sunplan.core.clock import next_clock_time
from sunplan.errors import InputError
from sunplan.workspace import Workspace

app = typer.Typer()


@app.command(epilog="Example: sunplan charge home-01 --to 80% --by 07:00")
def charge(
    site: Annotated[str, typer.Argument(metavar="SITE", help="An id from the fleet file.")],
    to: Annotated[
        str | None, typer.Option("--to", metavar="80%|20kWh", help="The level to reach, or the energy to take.")
    ] = None,
    by: Annotated[
        str | None,
        typer.Option("--by", metavar="TIME", help="The departure on the site's clock: 07:00 or 2026-05-15T07:00."),
    ] = None,
    now: Annotated[bool, typer.Option("--now", help="Charge at full power, whatever the price.")] = False,
    level: Annotated[
        str | None, typer.Option("--from", metavar="35%", help="The present level, if nothing reads it.")
    ] = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="Go back to the usual or the learned target.")] = False,
    car: Annotated[str | None, typer.Option(metavar="NAME", help="The car, if the site has several.")] = None,
    as_of: AsOf = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Say what a car needs and by when, or charge it now. The site is re-planned at once."""
    found, past = Workspace.find(workspace), parse_as_of(as_of)
    (chosen,), moment = select_sites(found, [site]), (past or datetime.now(UTC)).replace(microsecond=0)
    if cancel == bool(to or by or now or level) or (now and by):
        raise InputError("Say what the car needs: --to 80% --by 07:00, or --now, or --cancel.")
    kwh = re.fullmatch(r"(?i)(\d{1,3}(?:\.\d+)?) ?kwh", (to or "").strip())
    stated: dict[str, Any] = {
        "departure": _departure(by, moment, chosen.timezone) if by else None,
        "soc": _share("--to", to, "80%, or energy such as 20kWh") if to and not kwh else None,
        "energy_kwh": float(kwh[1]) if kwh else None,
    }
    soc = _share("--from", level, "35%") if level else None
    from sunplan.operate.charging import describe_charging, find_car, replan_at_once, state_target
    from sunplan.publish.parquet import publish_views
    from sunplan.schemas.control import TargetRow

    own = find_car(chosen, car, moment)
    if soc is not None and not to:
        stated["soc"] = own.target_soc
    target = TargetRow(site_id=site, device=own.name, stated_at=moment, source="command", at_once=now, **stated)
    state_target(found, chosen, own, target, soc)
    issued_at = replan_at_once(found, [site], past and moment)
    publish_views(found)
    results.print("\n".join(describe_charging(found, chosen, own, issued_at)))


def _share(option: str, text: str, example: str) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?%", text.strip())
    if not match or float(match[1]) > 100:
        raise InputError(f"{option} should be a percentage such as {example}, not {text!r}.")
    return float(match[1]) / 100


def _departure(text: str, now: datetime, timezone: str) -> datetime:
    try:
        if clock := re.fullmatch(r"(\d{1,2}):(\d\d)", text.strip()):
            return next_clock_time(time(0 if clock[0] == "24:00" else int(clock[1]), int(clock[2])), now, timezone)
        moment = datetime.fromisoformat(text.strip() if ":" in text else "")
    except ValueError:
        raise InputError(f"--by should be a time such as 07:00 or 2026-05-15T07:00, not {text!r}.") from None
    if (moment := moment.replace(tzinfo=moment.tzinfo or ZoneInfo(timezone))) <= now:
        raise InputError(f"--by {text} has passed.")
    return moment.astimezone(UTC)
