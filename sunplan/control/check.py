"""Trying a new device without writing to it, and saying what was found and what to switch on."""

from collections.abc import Iterator
from datetime import datetime

from sunplan.control.drivers.base import DeviceError, Driver, Finding
from sunplan.control.loads.controller import LoadController
from sunplan.control.loads.target import ControlledLoad
from sunplan.control.orders import Sample
from sunplan.control.plans import NoPlanError, PlanFile, is_paused
from sunplan.control.problems import measurement_problems
from sunplan.control.rules import order_for
from sunplan.control.sites import ControlledSite
from sunplan.schemas.control import SpoolFile
from sunplan.workspace import Workspace


async def check_device(workspace: Workspace, target: ControlledSite | ControlledLoad, now: datetime) -> list[Finding]:
    """What a site's device is and measures, what it would be told now, and what stands in the way."""
    if isinstance(target, ControlledLoad):
        return await _check_load(workspace, target, now)
    driver = target.open_driver(workspace)
    try:
        sample = await driver.read()
        return [*await driver.describe(), *_measured(sample, target), *_planned(workspace, target, driver, sample, now)]
    except DeviceError as error:
        return [
            Finding("problem", f"It cannot be used: {error}."),
            Finding("advice", driver.how_to_reach),
        ]
    finally:
        await driver.close()


async def _check_load(workspace: Workspace, target: ControlledLoad, now: datetime) -> list[Finding]:
    controller = LoadController(workspace, target, SpoolFile(), dry_run=True, once=True)
    await controller.run_round(now)
    await controller.close(now)
    if not (sample := controller.sample) or not (status := controller.status()):
        return [Finding("problem", f"It cannot be used: {controller.problems.current['device']}.")]
    lacks: dict[str, object] = {"power, so it stays in the load forecast and its savings are unknown": sample.power_kw}
    if target.kind == "cars":
        lacks["plug state, so the car is planned only once a target is stated"] = sample.plugged
        lacks["state of charge, so its need is stated in kWh or learned"] = sample.soc
    findings = [Finding("found", f"It measures: {sample}."), Finding("found", f"{status.doing}.")]
    findings += [Finding("advice", f"It gives no {text}.") for text, value in lacks.items() if value is None]
    if sample.soc is not None and target.kind == "cars" and not target.device.kwh:
        findings.append(Finding("problem", "Give the car its `kwh` in fleet.yaml, or its state of charge is not used."))
    if reason := target.read_only_reason:
        findings.append(Finding("advice", f"`sunplan control` will only read, as {reason}."))
    return findings


def _measured(sample: Sample, target: ControlledSite) -> Iterator[Finding]:
    yield Finding("found", f"It measures: {sample}.")
    yield Finding("found", f"It has the order {sample.order}." if sample.order else "It is on its own rule.")
    lacks = {
        "state of charge, so plans start from an estimate and no reserve is held": sample.soc,
        "battery power, so nobody notices if the battery does not follow": sample.battery_kw,
        "grid power, so no import limit is held and the site needs another meter source": sample.grid_kw,
        "PV power, so the site needs another source for it": sample.pv_kw if target.config.pv else 0,
    }
    yield from (Finding("advice", f"It gives no {text}.") for text, value in lacks.items() if value is None)
    if sample.grid_kw:
        direction = "importing" if sample.grid_kw > 0 else "exporting"
        yield Finding("advice", f"Make sure that the site is really {direction} {abs(sample.grid_kw):.2f} kW now.")
    if target.config.pv and target.config.pv.curtailable:
        yield Finding("advice", "Plans count on curtailing PV, which the controller does not do.")


def _planned(
    workspace: Workspace, target: ControlledSite, driver: Driver, sample: Sample, now: datetime
) -> Iterator[Finding]:
    step = None
    try:
        if is_paused(workspace, target.site.id):
            raise NoPlanError("the site is paused")
        step = PlanFile(workspace, target.site.id).step_at(now)
        order = order_for(step, sample, target.config, target.battery, driver.modes)
        yield Finding("found", f"The plan now asks for {driver.nearest(order) if order else 'its own rule'}.")
    except NoPlanError as error:
        yield Finding("advice", f"It would keep its own rule, as {error}.")
    for _, text in measurement_problems(sample, step, target.battery):
        yield Finding("problem", f"{text[0].upper()}{text[1:]}.")
    if reason := target.read_only_reason:
        yield Finding("advice", f"`sunplan control` will only read, as {reason}.")
