"""Remembering how each job's last run went, and telling the webhook of failures."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any

from sunplan.core.secrets import hide, read_secret, redact
from sunplan.errors import SunplanError
from sunplan.operate.summary import Failure, shortened
from sunplan.schemas.operations import Webhook
from sunplan.store.job_state import job_state_folder, read_state, write_state
from sunplan.workspace import Workspace

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 10


def last_run(workspace: Workspace, job: str) -> dict[str, Any]:
    """The record of a job's last run, with the keys `time` and `problems`. It is empty if the job has not run."""
    return read_state(workspace, f"job-{job}")


@contextmanager
def marked_running(workspace: Workspace, job: str, now: datetime) -> Iterator[None]:
    """Mark a job as running for the length of the block. Call it under the job's lock.

    A run that is killed can tell nobody. It leaves its mark behind, and the next run reports that.
    """
    mark = job_state_folder(workspace) / f"job-{job}.running"
    if mark.exists():
        killed = Failure.of("the last run", "was killed or ran out of memory, and is taken up again")
        record_run(workspace, job, [killed], now)
    mark.touch()
    try:
        yield
    finally:
        mark.unlink(missing_ok=True)


def forget_running(workspace: Workspace) -> None:
    """Remove the marks of running jobs after an orderly stop, so that the runs it cut short are not reported."""
    for mark in job_state_folder(workspace).glob("*.running"):
        mark.unlink(missing_ok=True)


def record_run(workspace: Workspace, job: str, failures: Sequence[Failure], now: datetime) -> None:
    """Record how a job's run went, and tell the webhook.

    The webhook hears when a subject fails that was not failing before, at intervals while the job keeps failing, and
    when the job has recovered.
    """
    webhook, problems = _webhook(workspace), shortened([failure.text for failure in failures])
    before = last_run(workspace, job)
    told_at, told_of = before.get("told_at"), before.get("told_of", [])
    subjects = sorted({redact(failure.subject) for failure in failures})
    if webhook and problems:
        is_new = not told_at or not set(subjects) <= set(told_of)
        is_due = is_new or now - datetime.fromisoformat(str(told_at)) >= webhook.repeat
        if is_due and _post(webhook, _message(workspace, job, problems, now)):
            told_at, told_of = now.isoformat(), subjects
    elif webhook and told_at and _post(webhook, _message(workspace, job, problems, now)):
        told_at, told_of = None, []
    with suppress(OSError):  # a full disk must not hide the failure that it caused
        run = {"time": now.isoformat(), "problems": problems, "told_at": told_at, "told_of": told_of}
        write_state(workspace, f"job-{job}", run)


def _webhook(workspace: Workspace) -> Webhook | None:
    """The fleet's webhook. While the fleet file is broken, the address stored last is used to report just that."""
    stored = read_state(workspace, "webhook")
    try:
        webhook = workspace.fleet().webhook
    except SunplanError:
        return Webhook(**stored) if stored else None
    address = webhook.model_dump(include={"url", "url_env"}) if webhook else {}
    if address != stored:
        with suppress(OSError):
            write_state(workspace, "webhook", address)
    return webhook


def _message(workspace: Workspace, job: str, problems: list[str], now: datetime) -> dict[str, Any]:
    outcome = "failed" if problems else "recovered"
    text = "\n".join([f"sunplan {job} {outcome} in {workspace.root.name}", *shortened(problems, 10)])
    about = {"workspace": workspace.root.name, "job": job, "outcome": outcome, "time": now.isoformat()}
    return about | {"problems": problems, "text": text}


def _post(webhook: Webhook, message: dict[str, Any]) -> bool:
    """Send a message, and return whether it was delivered. The address is never logged, as it is often a secret."""
    import httpx  # `status` reads the records, and need not wait for these
    import tenacity

    attempts = tenacity.Retrying(stop=tenacity.stop_after_attempt(3), wait=tenacity.wait_exponential(0.5), reraise=True)
    try:
        url = read_secret(webhook.url_env) if webhook.url_env else hide(str(webhook.url))
        if url is None:
            raise SunplanError(f"The environment variable {webhook.url_env} is not set.")
        attempts(lambda: httpx.post(url, json=message, timeout=_TIMEOUT_SECONDS).raise_for_status())
    except httpx.HTTPStatusError as error:
        log.warning("The webhook answered with HTTP %d.", error.response.status_code)
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        log.warning("The webhook could not be reached (%s).", type(error).__name__)
    except SunplanError as error:
        log.warning("The webhook was not called. %s", error)
    else:
        return True
    return False
