"""Why a site needs attention."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sunplan.publish.report.facts import Facts
from sunplan.publish.report.gaps import Gaps
from sunplan.publish.report.tables import TARGET_NAMES, day_text, local_text, percent
from sunplan.publish.report.windows import Remarks
from sunplan.schemas.fleet import Site
from sunplan.store.status import SiteStatus

PROBLEM, WARNING = 2, 1
_MOST_MISSING = 0.05


class Concern(NamedTuple):
    """One reason why a site needs attention. The page gets it as a list, which `namedConcerns` in parts.js reads."""

    level: int  # PROBLEM or WARNING
    label: str  # one of a few, so that sites can be counted and filtered by it
    detail: str


def concerns(site: Site, remarks: Remarks, facts: Facts, gaps: Sequence[Gaps], overdue: Sequence[str]) -> list[Concern]:
    """A site's concerns, the most severe first.

    `overdue` names what the report's day lacks although it is due: `forecast`, `plan` or both.
    """
    found = [Concern(PROBLEM, f"No {name}", f"No {name} covers {day_text(facts.day)}.") for name in overdue]
    found += [*_stale(site, facts.status[site.id], overdue), *_of_remarks(remarks)]
    if not facts.is_over:  # only the controller's present state is known
        found += _of_control(site, facts.status[site.id])
    found += [Concern(WARNING, "Drift", text) for text in facts.drifting.get(site.id, ())]
    found += _of_battery(facts.status[site.id])
    found += [
        Concern(WARNING, "Gaps", f"{TARGET_NAMES[one.target]}: {percent(one.inner / one.due)} of readings are missing.")
        for one in gaps
        if one.inner > _MOST_MISSING * one.due
    ]
    return sorted(found, key=lambda concern: -concern.level)


def _stale(site: Site, status: SiteStatus, overdue: Sequence[str]) -> Iterator[Concern]:
    descriptions = {
        "readings": (PROBLEM, "The last reading ended on", status.readings_until),
        "weather": (PROBLEM, "The last weather forecast was issued on", status.weather_issued_at),
        "prices": (PROBLEM, "The spot prices end on", status.prices_until),
        "forecast": (PROBLEM, "The next is overdue, and the last ends on", status.forecast_until),
        "plan": (PROBLEM, "The next is overdue, and the last ends on", status.plan_until),
        "model": (WARNING, "The model's training data ends on", status.model_trained_until),
    }
    for name in status.stale:
        if name in descriptions and name not in overdue:
            level, lead, moment = descriptions[name]
            if moment is None:
                yield Concern(level, f"No {name}", "Nothing is stored for the site.")
            else:
                yield Concern(level, f"Stale {name}", f"{lead} {local_text(moment, site)}.")


def _of_control(site: Site, status: SiteStatus) -> Iterator[Concern]:
    if "control" in status.stale:
        since = f"not run since {local_text(status.control_at, site)}" if status.control_at else "never run"
        yield Concern(PROBLEM, "No controller", f"The battery has a driver, but its controller has {since}.")
    for text in status.control_problems:
        yield Concern(PROBLEM, "Battery control", _as_sentence(text))


def _of_battery(status: SiteStatus) -> Iterator[Concern]:
    if status.battery_warning:
        yield Concern(WARNING, "Battery settings", status.battery_warning)


def _of_remarks(remarks: Remarks) -> Iterator[Concern]:
    for target, text in remarks.forecast_fallbacks:
        yield Concern(WARNING, f"{TARGET_NAMES[target]} fallback", _as_sentence(text))
    for text in remarks.plan_fallbacks:
        yield Concern(WARNING, "Plan fallback", _as_sentence(text))
    for text in remarks.breaches:
        yield Concern(PROBLEM, "Limit breached", _as_sentence(text).replace("_", " ", 1))


def _as_sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."
