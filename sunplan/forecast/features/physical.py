"""The physical PV model over a shard: each site's output under the forecast weather and under a clear sky."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.core.sites import configs_on
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.equipment import Array, Pv
from sunplan.solar.pv_model import Orientation, orientation, pv_output_kw
from sunplan.solar.sky import Sky, clear_sky, sky_of, sun_over

Orientations = Mapping[str, Orientation]  # by site id

# Stands in where a site has PV readings but the fleet file lists no array; the readings then tell the size.
UNLISTED_PV = Pv(arrays=(Array(kwp=1.0),))
# Added to the clear-sky output, as a share of capacity, so that ratios stay tame at dawn.
_FLOOR = 0.03


@dataclass(frozen=True)
class SolarProfiles:
    """Irradiance and modelled PV output, (sites, steps). Powers follow the nameplate, not the readings."""

    sky: Sky  # from the weather data
    clear: Sky  # without clouds
    kwp: Floats  # zero while a site has no PV
    tilt: Floats  # (sites,): the arrays' mean in degrees, on the last day with PV
    inverter_kw: Floats  # the AC limit of all inverters together; infinite if none is stated
    physical_kw: Floats  # the output under `sky`
    clear_kw: Floats  # the output under `clear`

    @cached_property
    def reference_kw(self) -> Floats:
        """The clear-sky output with a small floor, by which readings are divided."""
        return self.clear_kw + _FLOOR * self.kwp


def solar_profiles(snapshot: Snapshot, orientations: Orientations) -> SolarProfiles:
    """Run the physical model for every site. `orientations` has estimates for arrays that state no angles."""
    sites, time_grid = snapshot.sites, snapshot.time_grid
    sun = sun_over(
        [site.latitude for site in sites], [site.longitude for site in sites], time_grid.seconds, time_grid.step_minutes
    )
    sky, clear = sky_of(sun, snapshot.weather), clear_sky(sun)
    air_c, wind_ms = snapshot.weather_of("temp_air_c"), snapshot.weather_of("wind_ms")
    kwp, inverter_kw, physical_kw, clear_kw = np.zeros((4, len(sites), len(time_grid)))
    tilt = np.zeros(len(sites))
    produces = np.count_nonzero(snapshot.reading("pv_kw") > 0, axis=1)
    for row, site in enumerate(sites):
        unlisted = UNLISTED_PV if produces[row] and not any(config.pv for config in site.configs) else None
        for config, span in configs_on(site, time_grid):
            if not (pv := config.pv or unlisted):
                continue
            pv = oriented(pv, *orientations[site.id]) if site.id in orientations else pv
            kwp[row, span], inverter_kw[row, span] = pv.kwp, _inverter_kw(pv)
            tilt[row] = sum(array.kwp * orientation(array, site.latitude).tilt for array in pv.arrays) / pv.kwp
            lit = row, span.start + np.flatnonzero(sun.lit[row, span])
            air, wind = air_c[lit], wind_ms[lit]
            physical_kw[lit] = pv_output_kw(pv, site.latitude, sky[lit], air, wind)
            clear_kw[lit] = pv_output_kw(pv, site.latitude, clear[lit], air, wind)
    return SolarProfiles(
        sky=sky, clear=clear, kwp=kwp, tilt=tilt, inverter_kw=inverter_kw, physical_kw=physical_kw, clear_kw=clear_kw
    )


def oriented(pv: Pv, tilt: float, azimuth: float) -> Pv:
    """A copy of `pv` with these angles, in degrees, wherever it states none."""
    angles = {"tilt": tilt, "azimuth": azimuth}
    arrays = [array.model_copy(update=angles | array.model_dump(exclude_none=True)) for array in pv.arrays]
    return pv.model_copy(update={"arrays": tuple(arrays)})


def _inverter_kw(pv: Pv) -> float:
    shared = (pv.inverter_kw or np.inf) if any(array.inverter_kw is None for array in pv.arrays) else 0
    return shared + sum(array.inverter_kw or 0 for array in pv.arrays)
