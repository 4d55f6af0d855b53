"""What stands at a site: PV, a battery and the grid connection."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sunplan.schemas.base import (
    Days,
    Efficiency,
    Fraction,
    NonNegative,
    Positive,
    Settings,
)
from sunplan.schemas.drivers import AnyDriver
from sunplan.schemas.windows import Window

Mode = Literal["self-consume", "hold", "charge from grid", "export"]
LEAST_EFFICIENCY = 0.1  # the share of its stated efficiency that `no_load_kw` leaves a battery at the lowest powers


class Array(Settings):
    """PV modules that face one way. Angles are in degrees, and the azimuth is a compass bearing."""

    kwp: Positive
    tilt: Annotated[float, Field(ge=0, le=90)] | None = None
    azimuth: Annotated[float, Field(ge=0, le=360)] | None = None
    inverter_kw: Positive | None = None  # for an array with an inverter of its own


class Pv(Settings):
    """A site's PV system."""

    arrays: tuple[Array, ...] = Field(min_length=1)
    inverter_kw: Positive | None = None  # shared by the arrays that have none of their own
    curtailable: bool = False
    losses: Annotated[float, Field(ge=0, lt=1)] = 0.14
    temperature_model: Literal["noct", "faiman", "mattei"] = "faiman"
    temperature_coefficient: Annotated[float, Field(ge=-0.01, le=0)] = -0.004

    @property
    def kwp(self) -> float:
        """The nameplate power of all arrays."""
        return sum(array.kwp for array in self.arrays)


class Reserve(Days):
    """A state of charge to keep as a backup during some days."""

    soc: Fraction


class Battery(Settings):
    """A battery. Powers are on the AC side; efficiencies and states of charge are fractions."""

    kwh: Positive
    charge_kw: NonNegative
    discharge_kw: NonNegative
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    pv_charge_efficiency: Efficiency | None = None  # on a hybrid inverter's DC side; else `charge_efficiency`
    grid_charge_kw: NonNegative | None = None  # the part of `charge_kw` that may come from the AC side
    standby_kw: NonNegative = 0.0  # lost from the stored energy at all times
    no_load_kw: NonNegative = 0.0  # lost as well while it charges or discharges, at whatever power
    soc_min: Fraction = 0.1
    soc_max: Fraction = 1.0
    soc_initial: Fraction = 0.5
    wear_per_kwh: NonNegative = 0.0
    grid_charging: bool = True
    grid_export: bool = True
    reserve_soc: Fraction = 0.0
    reserves: tuple[Reserve, ...] = ()
    control: Literal["policy", "set-points", "dfl", "modes"] = "policy"
    modes: tuple[Mode, ...] = ("self-consume", "hold", "charge from grid")  # that it has, under `control: modes`
    hold_charges: bool = False  # whether its mode `hold` only stops discharging, and still stores a surplus
    driver: AnyDriver | None = Field(default=None, exclude=True)  # no part of a problem, or of the stored settings

    @property
    def pv_efficiency(self) -> float:
        """The efficiency of charging from PV."""
        return self.pv_charge_efficiency or self.charge_efficiency

    @property
    def upkeep_kw(self) -> float:
        """The charging from the grid that just makes up for the standby loss."""
        return self.standby_kw / self.charge_efficiency

    @property
    def is_linear(self) -> bool:
        """Whether its losses are one share of the power in each direction."""
        return not (self.standby_kw or self.no_load_kw) and self.pv_efficiency == self.charge_efficiency

    @model_validator(mode="before")
    @classmethod
    def _holds_as_its_driver_does(cls, keys: Any) -> Any:
        driver = keys.get("driver") if isinstance(keys, dict) else None
        return {"hold_charges": True} | keys if isinstance(driver, dict) and driver.get("kind") == "evcc" else keys

    @model_validator(mode="after")
    def _can_self_consume(self) -> Self:
        if "self-consume" not in self.modes:
            raise ValueError("modes: should include self-consume, which is the battery's own rule")
        return self

    @model_validator(mode="after")
    def _losses_are_possible(self) -> Self:
        if self.pv_efficiency < self.charge_efficiency:
            raise ValueError(
                f"pv_charge_efficiency ({self.pv_efficiency:g}) should not be below charge_efficiency "
                f"({self.charge_efficiency:g}), which has one conversion more"
            )
        for key, limit in (("standby_kw", "charge_kw"), ("no_load_kw", "charge_kw"), ("standby_kw", "grid_charge_kw")):
            loss_kw, limit_kw = getattr(self, key), getattr(self, limit)
            if limit_kw is not None and loss_kw > limit_kw * self.charge_efficiency:
                hint = "It is in kW, so 30 W is 0.03" if limit_kw else "To bar the grid, use grid_charging: false"
                raise ValueError(f"{key} ({loss_kw:g}) is more than {limit} ({limit_kw:g}) can make up for. {hint}")
        return self

    @model_validator(mode="after")
    def _band_is_ordered(self) -> Self:
        if self.soc_min > self.soc_max:
            raise ValueError(f"soc_min ({self.soc_min}) should not be above soc_max ({self.soc_max})")
        return self


class GridLimit(Window):
    """A lower limit on import or export within a window."""

    import_kw: NonNegative | None = None
    export_kw: NonNegative | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.import_kw is None and self.export_kw is None:
            raise ValueError("needs import_kw or export_kw")
        return self


class Grid(Settings):
    """The limits of the grid connection. None is no limit, and where several hold, the lowest does."""

    import_kw: NonNegative | None = None
    export_kw: NonNegative | None = None
    limits: tuple[GridLimit, ...] = ()
    no_export_below: float | None = None  # a selling price per kWh


class Equipment(Settings):
    """A site's PV, battery and grid connection."""

    pv: Pv | None = None
    battery: Battery | None = None
    inverter_kw: Positive | None = None  # one inverter shared by PV and battery
    grid: Grid = Grid()
