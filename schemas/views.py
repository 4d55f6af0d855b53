"""Every published view, with what it holds and the meaning of each column."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sunplan.schemas import outcomes, tables
from sunplan.schemas.columns import Column, catalogued
from sunplan.schemas.control import ORDER_COLUMNS
from sunplan.schemas.schedules import SCHEDULE_COLUMNS, SCHEDULES
from sunplan.schemas.sizing import OPTION_COLUMNS, STUDY_COLUMNS


@dataclass(frozen=True)
class View:
    """What the data dictionary says of one view."""

    holds: str
    columns: Mapping[str, Column] = field(default_factory=dict)
    like: tuple[str, ...] = ()  # the views whose columns it has too
    note: str = ""  # a paragraph for its section of the dictionary


_IMPORTED = {"import_id": Column("integer", "The last import that gave the row a value: see `import_log`")}
_REVISED = {
    "revision": Column("integer", "Starts at 1, and rises when a rerun for the same issue time gives other values"),
    "stored_at": Column("time", "When this revision was stored"),
}
_IMPORT = {
    "import_id": Column("integer", "The import's number, for `sunplan undo`"),
    "kind": Column("text", "`meter`, `weather`, `prices`, `daily_totals`, `typical_weather`, `devices` or `charging`"),
    "source": Column("text", "The name of the file or the service"),
    "loaded_at": Column("time", "When it was loaded"),
}
_IMPORT_COUNTS = {
    "rows": Column("integer", "The rows that were accepted"),
    "changed": Column("integer", "The accepted rows that were new or changed a value"),
    "quarantined": Column("integer", "The rows that it added to `quarantine`"),
    "undone_at": Column("time", "When `sunplan undo` took it back; otherwise empty"),
}
_REJECTED = {
    "line": Column("integer", "The row's line in the file, if it came from one"),
    "site_id": Column("text", "The row's site, if it has one"),
    "reason": Column("text", "Why it was set aside"),
    "content": Column("text", "The cells that were read"),
}
_SITE = catalogued("site_id") | {
    "name": Column("text", "Its name in the fleet file"),
    "latitude": Column("number", "Degrees north"),
    "longitude": Column("number", "Degrees east"),
    "timezone": Column("text", "The IANA name of its time zone, which decides when its days begin"),
    "country": Column("text", "ISO 3166 code, for public holidays"),
    "building_type": Column("text", "Free text from the fleet file"),
    "step_minutes": Column("integer", "The length of a step in its readings, forecasts and plans"),
    "issue_time": Column("time of day", "The local time at which the next day is forecast and planned"),
    "meter_delay_minutes": Column("number", "How long its readings take to arrive"),
    "simulated": Column("boolean", "Whether its data is simulated"),
    "kwp": Column("number", "The peak power of all its PV arrays; empty without PV"),
    "battery_kwh": Column("number", "The battery's capacity; empty without one"),
    "currency": Column("text", "The tariff's currency; empty without a tariff"),
}
_CONFIG_PERIOD = {
    "in_fleet": Column("boolean", "False once the site has left the fleet file"),
    "valid_from": Column(
        "time", "When this equipment and tariff came into force; in the year 1900 for a site's first row"
    ),
    "valid_to": Column("time", "When they were replaced; in the year 9000 for a site's last row"),
    "settings": Column("text", "All of the equipment and the tariff, as JSON"),
}
_PAUSE = catalogued("site_id") | {
    "paused_at": Column("time", "When the pause began"),
    "resumed_at": Column("time", "When it ended; empty while it lasts"),
    "reason": Column("text", "The reason that was given to `sunplan pause`"),
}
_STUDY = {
    "site_id": Column("text", "The site, if the sizing is for one"),
    "currency": Column("text", "The currency of all money in the sizing"),
}

_DEVICE_PLAN = catalogued("site_id", "issued_at", "time", "step_minutes", "device") | {
    "kind": Column("text", "Its key in the fleet file, such as `cars`"),
    "power_kw": Column("number", "Its planned mean power. A site's devices add up to `deferrable_kw`"),
    "order_kw": Column("number", "The power to give it while it is there. Empty means no order: leave it switched on"),
    "needed_kwh": Column("number", "What a car still needs at the step's end; empty while it is away"),
    "soc": Column("number", "A car's state of charge at the step's end, if that is known"),
    "temp_c": Column("number", "A tank's temperature at the step's end"),
    "basis": Column(
        "text",
        "What the plan rests on. A car's departure is `stated`, `usual` or `learned`; or it charges `at once`; "
        "or it is only `expected`",
    ),
}
_TARGET = catalogued("site_id", "device") | {
    "stated_at": Column("time", "When it was stated. It replaces the one before, so one without values cancels that"),
    "source": Column("text", "`command`, `home-assistant` or `evcc`"),
    "departure": Column("time", "When the car is to be ready"),
    "soc": Column("number", "The state of charge to reach"),
    "energy_kwh": Column("number", "The energy to take from the charger, counted from `stated_at`"),
    "at_once": Column("boolean", "Whether to charge at full power, whatever the price"),
}

VIEWS = {
    "sites": View("The fleet, with the equipment and tariff in force now", _SITE),
    "site_setups": View(
        "Each site's equipment and tariff over time, also of sites that have left", _CONFIG_PERIOD, like=("sites",)
    ),
    "readings": View(
        "Meter readings at the site's step",
        catalogued(*tables.METER.columns) | _IMPORTED,
        note="Where load is not metered, `load_kw` is derived from the grid, PV and battery meters if they allow it.",
    ),
    "weather": View(
        "All weather forecasts and observations, at the resolution of their source",
        catalogued(*tables.WEATHER.columns) | _IMPORTED,
    ),
    "prices": View("Spot prices, at the resolution of their source", catalogued(*tables.PRICES.columns) | _IMPORTED),
    "daily_totals": View(
        "Energy from files that give only daily totals, which are never spread over hours",
        catalogued(*tables.DAILY_TOTALS.columns) | _IMPORTED,
    ),
    "typical_weather": View(
        "Each site's newest typical meteorological year, for sizing",
        catalogued(*tables.TYPICAL_WEATHER.columns) | _IMPORTED,
    ),
    "import_log": View("Each load of a file or a service that changed something", _IMPORT | _IMPORT_COUNTS),
    "quarantine": View("The input rows that were rejected, with the reason", _IMPORT | _REJECTED),
    "forecasts": View(
        "Every forecast that was issued, with a row for each step", catalogued(*tables.FORECASTS.columns) | _REVISED
    ),
    "latest_forecasts": View("The newest forecast for each site, target and time", like=("forecasts",)),
    "daily_forecasts": View(
        "Every issue's energy for each local day, of each site and of the whole fleet",
        catalogued(*tables.DAILY_FORECASTS.columns)
        | {
            "site_id": Column("text", "The site; empty in the fleet's rows"),
            "target": Column("text", "As in `forecasts` for a site, and as in `fleet_forecasts` for the fleet"),
        },
        note="The band is that of the [total](../explanation/bands.md#totals), and narrower than the sum of the\n"
        "steps' bands. The fleet's day adds up each site's own local day of that date.",
    ),
    "latest_daily_forecasts": View("The newest total for each site, target and day", like=("daily_forecasts",)),
    "fleet_forecasts": View(
        "Every issue's PV, load and net load of the whole fleet, with a row for each step",
        catalogued(*tables.FLEET_FORECASTS.columns)
        | {
            "target": Column(
                "text", "`pv`, `load`, or `net`: all load less all PV, plus the sites that meter only the grid"
            ),
            "interval_minutes": Column(
                "integer", "Length of the interval, in minutes: the longest that fits all sites"
            ),
        },
    ),
    "latest_fleet_forecasts": View("The fleet's newest forecast for each target and time", like=("fleet_forecasts",)),
    "intraday_forecasts": View(
        "Each step's forecast as the last re-plan corrected it by the latest readings",
        catalogued(*tables.INTRADAY_FORECASTS.columns),
        note="A re-plan replaces the rows from its own step until local midnight, so there is one row for each step.",
    ),
    "schedules": View(
        "Every battery plan that was issued. [Old re-plans](../how-to/operate.md#old-re-plans) are rounded or thinned",
        {name: SCHEDULE_COLUMNS[name] for name in SCHEDULES.columns} | _REVISED,
    ),
    "latest_schedules": View("The newest plan for each site and time", like=("schedules",)),
    "device_schedules": View("The plans of `schedules`, with a row for each flexible load and step", _DEVICE_PLAN),
    "latest_device_schedules": View("The newest plan for each flexible load and time", like=("device_schedules",)),
    "device_readings": View(
        "What was measured at each car and other flexible load",
        catalogued(*tables.DEVICE_READINGS.columns)
        | {"soc": Column("number", "A car's state of charge at `time`, as a fraction", 0, 1)}
        | _IMPORTED,
        note="Where `readings` has no `deferrable_kw`, forecasts and plans take the sum of `power_kw` for it.",
    ),
    "stays": View(
        "Every time for which a car was plugged in",
        catalogued(*tables.CHARGING.columns) | {"source": Column("text", "`file`, or the `plug state` that was read")},
    ),
    "imported_stays": View("The `stays` that were loaded from files", catalogued(*tables.CHARGING.columns) | _IMPORTED),
    "charging_targets": View(
        "What users have [asked of their cars](../how-to/cars.md#say-what-the-car-needs)", _TARGET
    ),
    "pauses": View("When a site was left on self-consumption by `sunplan pause`", _PAUSE),
    "orders": View(
        "Every order that [`sunplan control`](../how-to/control.md) gave a battery, with what it read back",
        ORDER_COLUMNS,
    ),
    "forecast_accuracy": View(
        "The errors of the published forecasts, by site, target and local day",
        outcomes.ACCURACY_COLUMNS,
        note="Each step that has a reading is scored by the newest forecast that was issued before the step began.",
    ),
    "forecast_accuracy_by_lead": View(
        "The errors of the published forecasts, by site, target, local day and lead time",
        outcomes.LEAD_ACCURACY_COLUMNS,
    ),
    "forecast_scores": View(
        "`forecast_accuracy` with the weights for combining days, also of sites that have left the fleet",
        outcomes.SCORE_WEIGHT_COLUMNS,
        like=("forecast_accuracy",),
    ),
    "forecast_drift": View(
        "Whether each site's forecast error has grown, as of the last `sunplan score`", outcomes.DRIFT_COLUMNS
    ),
    "battery_estimates": View(
        "Each metered battery's capacity and efficiency beside the fleet file's, as of the last `sunplan score`",
        outcomes.BATTERY_ESTIMATE_COLUMNS,
    ),
    "savings": View("What past plans cost and saved according to the meter, by local day", outcomes.SAVINGS_COLUMNS),
    "monthly_bills": View(
        "Each site's bill according to its meter, by billing month",
        outcomes.MONTHLY_BILL_COLUMNS,
        note="The bills are renewed with `savings`. In a fleet of over 50 sites, they are renewed only by\n"
        "`sunplan score`, which `serve` runs daily, and by each query that names them. A month has its whole fixed\n"
        "charges as soon as it has one reading. Battery wear is not included.",
    ),
    "bill_items": View("The items of `monthly_bills`, as `sunplan bill` prints them", outcomes.BILL_ITEM_COLUMNS),
    "backtests": View("A row for each backtest", outcomes.BACKTEST_COLUMNS),
    "backtest_results": View(
        "Each strategy's bill and use of the battery in a backtest",
        outcomes.BACKTEST_RESULT_COLUMNS,
        note="`rcd`, `der`, `rsl`, `ces` and `scd` are our reading of the indicators in section 5.2 of Kut and\n"
        "Pietrucha-Urbanik, Energies 18, 4403 (2025).",
    ),
    "backtest_days": View("Each strategy's cost in a backtest, by site and local day", outcomes.BACKTEST_DAY_COLUMNS),
    "backtest_comparisons": View(
        "A test of whether two strategies' costs in a backtest differ", outcomes.BACKTEST_COMPARISON_COLUMNS
    ),
    "backtest_scores": View(
        "Each model's forecast errors in a backtest; the fleet's rows are means over its sites",
        outcomes.BACKTEST_SCORE_COLUMNS,
    ),
    "backtest_lead_scores": View(
        "`backtest_scores` for each lead time", {"lead_days": outcomes.LEAD_DAYS}, like=("backtest_scores",)
    ),
    "backtest_total_scores": View(
        "The errors of each model's totals in a backtest", outcomes.BACKTEST_TOTAL_SCORE_COLUMNS
    ),
    "sizing_studies": View("Every stored sizing", STUDY_COLUMNS | _STUDY),
    "sizing": View("Every system that a sizing tried", {"study_id": STUDY_COLUMNS["study_id"]} | OPTION_COLUMNS),
    "latest_sizing": View(
        "The systems that the newest sizing of each `subject` tried", like=("sizing_studies", "sizing")
    ),
}
