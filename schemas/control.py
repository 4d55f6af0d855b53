"""What the controller leaves for the rest of sunplan: each battery's status, and the rows to be stored."""

from datetime import datetime

from pydantic import AwareDatetime, BaseModel

from sunplan.schemas.columns import Column, catalogued


class ControlStatus(BaseModel):
    """How the last round of a battery or a flexible load went."""

    site_id: str
    time: AwareDatetime
    overdue_at: AwareDatetime  # without a newer status by then, the controller has stopped
    doing: str  # the order in force or the reason for none, in words
    problems: tuple[str, ...] = ()
    writes: int = 0  # since its controller started

    def is_recent(self, now: datetime) -> bool:
        """Whether the controller can be taken to be running."""
        return now < self.overdue_at


class OrderRow(BaseModel):
    """A row of the view `orders`."""

    site_id: str
    time: AwareDatetime
    action: str
    reason: str
    issued_at: AwareDatetime | None = None
    mode: str | None = None
    battery_min_kw: float | None = None
    battery_max_kw: float | None = None
    read_min_kw: float | None = None
    read_max_kw: float | None = None
    confirmed: bool | None = None
    writes: int = 0
    error: str | None = None
    soc: float | None = None
    battery_kw: float | None = None
    grid_kw: float | None = None


ORDER_COLUMNS = catalogued("site_id") | {
    "time": Column("time", "When the round began"),
    "action": Column(
        "text", "`order`, `renew`, `release` to the device's own rule, or `read-only` for an order that was not written"
    ),
    "reason": Column("text", "`as planned`, or why no plan is followed"),
    "issued_at": Column("time", "The issue time of the plan; empty if none is followed"),
    "mode": Column("text", "The mode that was ordered, for a device that takes modes"),
    "battery_min_kw": Column("number", "The lower bound that was ordered; empty for the device's own rule"),
    "battery_max_kw": Column("number", "The upper bound that was ordered"),
    "read_min_kw": Column("number", "The lower bound that was read back; empty if the device showed no order"),
    "read_max_kw": Column("number", "The upper bound that was read back"),
    "confirmed": Column("boolean", "Whether the read-back agreed with the order; empty if nothing was written"),
    "writes": Column("integer", "The write requests that it took"),
    "error": Column("text", "Why it was not confirmed"),
    "soc": Column("number", "The state of charge just before, as a fraction"),
    "battery_kw": Column("number", "Battery power just before, positive when charging"),
    "grid_kw": Column("number", "Grid power just before, positive when importing"),
}


class ReadingRow(BaseModel):
    """One step of a site's meter readings, as its device measured them."""

    site_id: str
    time: AwareDatetime
    step_minutes: int
    pv_kw: float | None = None
    load_kw: float | None = None
    import_kw: float | None = None
    export_kw: float | None = None
    battery_kw: float | None = None
    soc: float | None = None


class DeviceRow(BaseModel):
    """A row of the view `device_readings`."""

    site_id: str
    device: str
    time: AwareDatetime
    step_minutes: int
    power_kw: float | None = None
    plugged: float | None = None
    soc: float | None = None
    temp_c: float | None = None


class TargetRow(BaseModel):
    """A row of the view `charging_targets`."""

    site_id: str
    device: str
    stated_at: AwareDatetime
    source: str
    departure: AwareDatetime | None = None
    soc: float | None = None
    energy_kwh: float | None = None
    at_once: bool = False


class SpoolFile(BaseModel):
    """A batch of rows that waits for the warehouse."""

    orders: list[OrderRow] = []
    readings: list[ReadingRow] = []
    devices: list[DeviceRow] = []
    targets: list[TargetRow] = []
    replan: list[str] = []  # the ids of the sites whose plans these rows outdate


class StatusFile(BaseModel):
    """The status of every battery of one controller process."""

    sites: list[ControlStatus]
