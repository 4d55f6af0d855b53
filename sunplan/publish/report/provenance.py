"""Where the figures come from: the champion models, and the credits that data sources ask for."""

from typing import NamedTuple

import polars as pl

from sunplan.publish.report.published import view
from sunplan.publish.report.tables import TARGET_NAMES, Table, day_text
from sunplan.schemas.base import TARGETS
from sunplan.schemas.fleet import Fleet
from sunplan.store.tracking import RegistryError
from sunplan.store.versions import read_versions
from sunplan.workspace import Workspace

_CHAMPION_HEAD = ("Target", "Model", "Version", "Trained until")


class Credit(NamedTuple):
    """A data source's line in the report's footer."""

    text: str
    url: str
    terms: str = ""


# By the source's name in the import log. A user's own Home Assistant needs none.
CREDITS = {
    "open-meteo": Credit("Weather data by Open-Meteo.com", "https://open-meteo.com/", "CC BY 4.0."),
    "solcast": Credit("Weather data by Solcast", "https://solcast.com/"),
    "openweather": Credit("Weather data by OpenWeather", "https://openweathermap.org/"),
    "energy-charts": Credit(
        "Prices by Energy-Charts.info",
        "https://www.energy-charts.info/",
        "Bundesnetzagentur | SMARD.de, CC BY 4.0. The prices of some zones are for private and internal use only.",
    ),
    "entsoe": Credit("Prices from the ENTSO-E Transparency Platform", "https://transparency.entsoe.eu/"),
}
_PVGIS = Credit("Typical weather years by PVGIS", "https://re.jrc.ec.europa.eu/pvg_tools/", "European Commission, JRC.")
_SIMULATED = Credit(
    "Based on NREL's TMY3 weather year, which pvlib ships",
    "https://pvlib-python.readthedocs.io/",
    "This fleet's meters, weather forecasts and prices are simulated.",
)


def credits_due(workspace: Workspace, fleet: Fleet) -> list[Credit]:
    """The credits of the sources whose data the workspace holds, whatever the fleet file names now."""
    loaded = view(workspace, "import_log").filter(pl.col("undone_at").is_null()).select("source").unique()
    sources = set(loaded.collect()["source"])
    from_pvgis = any(workspace.pvgis_cache.glob("*.parquet"))
    return [
        *(credit for name, credit in CREDITS.items() if name in sources),
        *[_PVGIS] * from_pvgis,
        *[_SIMULATED] * fleet.simulated,
    ]


def champions(workspace: Workspace) -> Table:
    """The table of the champion model for each target."""
    try:
        found = {target: one for target in TARGETS for one in read_versions(workspace, target) if one.champion}
    except RegistryError as error:
        return Table(_CHAMPION_HEAD, [], notes=[f"The champions are unknown. {error}"])
    lead = "Live forecasts use these. A run for a past day uses a model that was trained before it."
    if not found:
        return Table(_CHAMPION_HEAD, [], notes=["There is no champion yet: see `sunplan train`."])
    rows = [
        (
            TARGET_NAMES[target],
            version.family,
            f"{version.number}{', pinned' * version.pinned}",
            day_text(version.trained_until).replace(" ", "\N{NO-BREAK SPACE}"),
        )
        for target, version in found.items()
    ]
    reasons = [f"{TARGET_NAMES[target]}: {version.reason}." for target, version in found.items()]
    return Table(_CHAMPION_HEAD, rows, notes=reasons, lead=lead, text_columns=len(_CHAMPION_HEAD))
