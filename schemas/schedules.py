"""The pandera schema of battery plans."""

from typing import get_args

from sunplan.schemas.columns import COLUMNS, Column
from sunplan.schemas.equipment import Mode
from sunplan.schemas.tables import table

MODES: tuple[str, ...] = get_args(Mode)
CAP_REASONS = ("grid limit", "paid", "expected", "raised", "other charge")
PEAK_COLUMNS = ("peak_so_far_kw", "peak_so_far_cost", "peak_paid_kw", "peak_planned_kw", "peak_planned_cost")

SCHEDULE_COLUMNS: dict[str, Column] = COLUMNS | {
    "issued_at": Column("time", "The issue time: when the plan was made"),
    "charge_kw": Column("number", "Power into the battery if the forecast comes true", 0),
    "discharge_kw": Column("number", "Power out of the battery if the forecast comes true", 0),
    "curtail_kw": Column("number", "PV output that is curtailed", 0),
    "soc_kwh": Column("number", "Stored energy at the step's end", 0),
    "reserve_kwh": Column("number", "The least energy to keep stored: `soc_min`, or a higher reserve", 0),
    "battery_min_kw": Column("number", "The lower bound on battery power, which is positive when charging"),
    "battery_max_kw": Column("number", "The upper bound. Between the two bounds, battery power is PV less load"),
    "import_max_kw": Column(
        "number", "A cap on import. The battery may leave its bounds to keep it. Empty if there is none", 0
    ),
    "export_max_kw": Column(
        "number", "A cap on export: the grid's limit, or 0 where PV is curtailed because the price is negative", 0
    ),
    "mode": Column("text", f"What the battery does: {', '.join(MODES)}"),
    "pv_kw": Column("number", "The PV output that the plan assumes, before curtailment"),
    "load_kw": Column("number", "The load that the plan assumes, without `deferrable_kw`"),
    "buy_per_kwh": Column("number", "The price of imports that the plan assumes"),
    "sell_per_kwh": Column("number", "The price of exports that the plan assumes"),
    "value_per_kwh": Column("number", "What one more stored kWh would save later; empty if the plan was not optimised"),
    "cost": Column(
        "number",
        "The step's expected cost: energy, battery wear and any rise in the demand charge. Fixed charges are left out",
    ),
    "cost_without_battery": Column("number", "What `cost` would be with the battery idle"),
    "currency": Column("text", "The tariff's currency"),
    "soc_source": Column(
        "text", "Where the starting state of charge came from: `measured`, the previous `plan`, or `soc_initial`"
    ),
    "dfl_version": Column("text", "The version of the decision-focused model behind the set-points; empty if none"),
    "breach": Column("text", "The limits and targets that the plan cannot keep in this step; empty if none"),
    "import_max_reason": Column(
        "text",
        "Why `import_max_kw` is where it is: the `grid limit`; `paid`, a peak that adds nothing to the fee; "
        "`expected`, a peak that the rest of the billing period will probably force or earn back; "
        "`raised` above those for this plan's own load or gain; or the cap of an `other charge`",
    ),
    "peak_so_far_kw": Column(
        "number",
        "The billing period's peak before the plan, as the dearest peak charge measures it. "
        "Steps without a reading count as planned. Empty if none is known",
        0,
    ),
    "peak_so_far_cost": Column("number", "That charge's fee for the period so far, with any floor, ratchet and VAT"),
    "peak_paid_kw": Column(
        "number", "A peak up to this adds nothing to that fee. Empty outside that charge's window", 0
    ),
    "peak_planned_kw": Column("number", "The period's peak at the plan's end, if the forecast comes true", 0),
    "peak_planned_cost": Column("number", "The fee for the period at the plan's end, if the forecast comes true"),
    "devices": Column("text", "The step's rows of `device_schedules`, as JSON; empty without flexible loads"),
}

SCHEDULES = table(
    "schedules",
    [
        *("site_id", "issued_at", "time", "step_minutes", "mode", "soc_source"),
        *("battery_min_kw", "battery_max_kw", "reserve_kwh", "deferrable_kw"),
    ],
    # Without a forecast the flows are unknown, and without prices the money is.
    nullable=[
        *("charge_kw", "discharge_kw", "import_kw", "export_kw", "curtail_kw", "soc_kwh"),
        *("import_max_kw", "export_max_kw", "pv_kw", "load_kw", "buy_per_kwh", "sell_per_kwh", "value_per_kwh"),
        *("cost", "cost_without_battery", "currency", "breach", "fallback", "dfl_version"),
        *("import_max_reason", *PEAK_COLUMNS, "devices"),
    ],
    catalogue=SCHEDULE_COLUMNS,
)
