"""What the deployments run: each job does what is due, and says how it went."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from prefect import flow
from prefect.states import Completed, Failed, State

from sunplan.clock import DAY
from sunplan.errors import SunplanError
from sunplan.operate.alerts import record_run, running
from sunplan.operate.due import JOBS, Job, days_due, mark_done, mark_provisional, period_of, rounds_due, zones_begun
from sunplan.operate.fetching import Scope
from sunplan.operate.notebook import alone
from sunplan.operate.status import site_status, training_ends
from sunplan.operate.summary import Summary, counted, shortened
from sunplan.workspace import Workspace
from tasks.fetch import collect_inputs
from tasks.handoff import hand_off
from tasks.publish import publish
from tasks.summary import leave_summary

log = logging.getLogger("sunplan.due")

# A long backlog is fetched in several runs, and a plan waits only so long for fresh inputs.
_FETCH = Scope(only_due=True, seconds=600)
_FETCH_BEFORE_PLANS = Scope(only_due=True, with_past=False, seconds=120)

Now = Callable[[], datetime]


@flow(name="due")
def do_what_is_due(workspace_root: Path, jobs: list[Job] | None = None, now: datetime | None = None) -> State[None]:
    """Run the jobs in order; by default all. One that fails stops no other."""
    workspace, clock, problems = Workspace(workspace_root), _ticking(now), []
    for job in jobs or JOBS:
        summary = _run(workspace, job, clock)
        if summary:
            leave_summary(job, summary)
            problems += [f"{job}: {problem}" for problem in summary.problems]
    return Failed(message="\n".join(shortened(problems, 10))) if problems else Completed()


def _run(workspace: Workspace, job: Job, now: Now) -> Summary | None:
    """None if there was nothing to do."""
    try:
        if period_of(workspace.fleet(), job) is None:
            return None
        with alone(workspace, f"job-{job}", wait_seconds=0) as is_alone:
            if not is_alone:
                return Summary(done=["The run before this one is still at work."])
            with running(workspace, job, now()):
                summary = _WORK[job](workspace, now)
    except Exception as error:
        is_expected = isinstance(error, SunplanError | OSError)
        if not is_expected:
            log.exception("%s failed", job)
        summary = Summary(problems=[str(error) if is_expected else f"{type(error).__name__}: {error}"])
    if summary is not None:
        record_run(workspace, job, summary.problems, now())
    return summary


def _fetch(workspace: Workspace, now: Now) -> Summary | None:
    if not (rounds := rounds_due(workspace, "fetch", now())):
        return None
    summary = collect_inputs(workspace, now(), _FETCH)
    publish(workspace, settle=workspace.fleet().schedule.replan is None)  # else each re-plan does, which is less often
    mark_done(workspace, "fetch", {} if summary.problems else rounds)
    return summary


def _fetch_before_plans(workspace: Workspace, now: Now) -> Summary:
    """Plans are made whatever comes of it; its problems count against the fetch job."""
    if workspace.fleet().schedule.fetch is None:
        return Summary()
    try:
        fetched = collect_inputs(workspace, now(), _FETCH_BEFORE_PLANS)
    except Exception as error:
        fetched = Summary(problems=[f"fetch: {error}"])
    if fetched.problems:
        record_run(workspace, "fetch", fetched.problems, now())
    return fetched


def _as_remarks(fetched: Summary) -> Summary:
    return Summary(done=[*fetched.done, *(f"planned without: {problem}" for problem in fetched.problems)])


def _day_ahead(workspace: Workspace, now: Now) -> Summary | None:
    if not (due := days_due(workspace, now())):
        return None
    from flows.day_ahead import day_ahead  # most runs have nothing to do, and need no models

    fetched = _fetch_before_plans(workspace, now)
    summary, outages = _as_remarks(fetched), ["registry", *(["weather"] if fetched.problems else [])]
    planned: dict[date, list[str]] = {}
    for day, site_ids in due.items():
        with _issuing(workspace, now) as moment:
            sites = day_ahead(workspace.root, day, site_ids, as_of=moment)
        served = planned[day] = [site.site_id for site in sites if not site.failure]
        affected = {site.site_id for site in sites if any(word in note for note in site.notes for word in outages)}
        mark_provisional(workspace, day, site_ids, affected, moment)
        mark_done(workspace, "day-ahead", dict.fromkeys(served, str(day)))
        notes = Counter(note for site in sites for note in site.notes)
        summary.done += [f"{day}: {counted(len(served), 'site')} forecast and planned"]
        summary.done += [f"{day}, {counted(number, 'site')}: {note}" for note, number in notes.most_common()]
        summary.problems += [f"{site.site_id}: {site.failure}" for site in sites if site.failure]
    # A day that was planned after it had begun did not start from the battery's present state.
    if zones := zones_begun(workspace.fleet(), planned, now()):
        mark_done(workspace, "replan", dict.fromkeys(zones, "undone"))
        summary.extend(_replan(workspace, now) or Summary())
    return summary


def _replan(workspace: Workspace, now: Now) -> Summary | None:
    if not (rounds := rounds_due(workspace, "replan", now())):
        return None
    from flows.replan import replan

    summary = _as_remarks(_fetch_before_plans(workspace, now))
    site_ids = [site.id for site in workspace.fleet().sites if site.timezone in rounds]
    with _issuing(workspace, now) as moment:
        orders = replan(workspace.root, moment, site_ids)
    mark_done(workspace, "replan", rounds)
    fallbacks = Counter(orders["fallback"].drop_nulls())
    failures = orders.drop_nulls("failure").select("site_id", "failure").rows()
    summary.problems += [f"{site_id}: {failure}" for site_id, failure in failures]
    summary.done += [f"{counted(len(orders) - len(failures), 'site')} re-planned"]
    summary.done += [f"{counted(number, 'site')}: fallback: {reason}" for reason, number in fallbacks.most_common()]
    return summary


def _score(workspace: Workspace, now: Now) -> Summary | None:
    if not (rounds := rounds_due(workspace, "score", now())):
        return None
    from flows.score import score

    done = score(workspace.root)
    mark_done(workspace, "score", rounds)
    return Summary(done or ["No forecast has readings to be scored against yet."])


def _train(workspace: Workspace, now: Now) -> Summary | None:
    if not (rounds := rounds_due(workspace, "train", now())):
        return None
    newest, period = max(training_ends(workspace).values(), default=None), workspace.fleet().schedule.train
    if newest and period and now() - newest < min(period / 2, DAY):  # as after a first plan, which trains
        done = [f"The models were trained on data up to {newest:%Y-%m-%d %H:%M} UTC, which is recent enough."]
    else:
        from flows.train import train

        done = [str(trained) for trained in train(workspace.root, now())] or ["There is too little data to train on."]
    mark_done(workspace, "train", rounds)
    return Summary(done)


def _status(workspace: Workspace, now: Now) -> Summary | None:
    if not (rounds := rounds_due(workspace, "status", now())):
        return None
    sites = site_status(workspace, now())
    mark_done(workspace, "status", rounds)
    stale = [f"{site.site_id}: stale {', '.join(site.stale)}" for site in sites if site.stale]
    return Summary([f"{len(sites) - len(stale):,} of {counted(len(sites), 'site')} are up to date"], stale)


_WORK: dict[Job, Callable[[Workspace, Now], Summary | None]] = {
    "fetch": _fetch,
    "day-ahead": _day_ahead,
    "replan": _replan,
    "hand-off": lambda workspace, now: hand_off(workspace, now()),
    "score": _score,
    "train": _train,
    "status": _status,
}


def _ticking(start: datetime | None) -> Now:
    """The time in whole seconds; if `start` is given, as if the run had begun then."""
    shift = start - datetime.now(UTC) if start else timedelta(0)
    return lambda: (datetime.now(UTC) + shift).replace(microsecond=0)


@contextmanager
def _issuing(workspace: Workspace, now: Now) -> Iterator[datetime]:
    """A moment of its own for one issue of plans: a second issue in the same second would replace the first."""
    with alone(workspace, "issuing"):
        moment = now()
        yield moment
        while now() == moment:
            time.sleep(0.05)
