"""A hot water tank: in the fleet file with its daily draws, and in a problem with a series of them."""

from datetime import time
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sunplan.schemas.base import WEEKDAYS, ClockTime, NonNegative, Positive, Settings, Weekday
from sunplan.schemas.device_drivers import DeviceDriver

KWH_PER_LITRE_KELVIN = 4.184 * 0.997 / 3600
RATED_RISE_K = 45  # a tank's standing loss is stated for water at 65 °C in a room at 20 °C
TAP_TEMP_C = 40

WaterTemperature = Annotated[float, Field(ge=0, le=95)]
AirTemperature = Annotated[float, Field(ge=-60, le=60)]


class CopPoint(Settings):
    """The heat for each kWh of electricity at one outdoor temperature."""

    temp_air_c: AirTemperature
    cop: Annotated[float, Field(ge=0.5, le=10)]


def _as_curve(value: Any) -> Any:
    return value if isinstance(value, list | tuple | dict) else [{"temp_air_c": 0, "cop": value}]


class Tank(Settings):
    """A well-mixed tank with its heater or heat pump."""

    name: str = Field(default="hot water", min_length=1, max_length=100)
    litres: Annotated[float, Field(ge=5)]
    power_kw: Positive  # electrical
    cop: Annotated[tuple[CopPoint, ...], BeforeValidator(_as_curve), Field(min_length=1)] = (
        CopPoint(temp_air_c=0, cop=1),
    )
    min_temp_c: WaterTemperature = 45.0
    max_temp_c: WaterTemperature = 60.0
    cold_temp_c: WaterTemperature = 10.0  # of the mains water
    room_temp_c: AirTemperature = 20.0
    standing_loss_kw: NonNegative = 0.07  # at RATED_RISE_K above the room

    @property
    def kwh_per_kelvin(self) -> float:
        """The water's heat capacity."""
        return self.litres * KWH_PER_LITRE_KELVIN

    @model_validator(mode="after")
    def _can_be_kept_warm(self) -> Self:
        if not self.cold_temp_c < min(self.min_temp_c, TAP_TEMP_C) or self.min_temp_c > self.max_temp_c:
            raise ValueError(f"needs cold_temp_c < min_temp_c <= max_temp_c, and cold_temp_c below {TAP_TEMP_C}")
        if len({point.temp_air_c for point in self.cop}) < len(self.cop):
            raise ValueError("cop: should have each temp_air_c only once")
        if self.room_temp_c >= self.max_temp_c:
            raise ValueError("needs room_temp_c < max_temp_c")
        if self.standing_loss_kw >= min(self.power_kw * min(point.cop for point in self.cop), self.litres / 500 + 0.15):
            raise ValueError(
                f"standing_loss_kw ({self.standing_loss_kw:g}) is too much for this tank and heater. "
                "It is in kW, so 60 W is 0.06, and so is 1.44 kWh a day"
            )
        return self


class Draw(Settings):
    """Hot water that is used evenly within a daily window, which runs into the next day if it ends before it starts."""

    start: ClockTime = Field(alias="from")
    end: ClockTime = Field(alias="to")
    litres: Positive | None = None  # at TAP_TEMP_C
    kwh: Positive | None = None  # of heat
    days: tuple[Weekday, ...] = Field(default=WEEKDAYS, min_length=1)

    def heat_kwh(self, cold_temp_c: float) -> float:
        """The heat that it takes from the tank."""
        return self.kwh or (self.litres or 0) * KWH_PER_LITRE_KELVIN * (TAP_TEMP_C - cold_temp_c)

    @model_validator(mode="after")
    def _has_one_amount(self) -> Self:
        if (self.litres is None) == (self.kwh is None):
            raise ValueError("needs either litres or kwh")
        return self


class Hygiene(Settings):
    """A temperature that the tank holds for a while once a week, against legionella."""

    temp_c: WaterTemperature = 60.0
    day: Weekday = "sun"
    at: ClockTime = time(15)
    minutes: Annotated[float, Field(ge=0, le=720)] = 0.0


class HotWater(Tank):
    """A site's hot water tank."""

    draws: tuple[Draw, ...] = Field(min_length=1)
    hygiene: Hygiene | None = None
    driver: DeviceDriver | None = Field(default=None, exclude=True)

    @model_validator(mode="after")
    def _heater_keeps_up(self) -> Self:
        most_kwh = 24 * self.power_kw * max(point.cop for point in self.cop)
        for day in WEEKDAYS:
            if (kwh := sum(draw.heat_kwh(self.cold_temp_c) for draw in self.draws if day in draw.days)) > most_kwh:
                raise ValueError(f"draws: take {kwh:.3g} kWh on {day}, but the heater gives only {most_kwh:.3g} a day")
        return self


class HotWaterLoad(Tank):
    """A hot water tank in a problem. Temperatures are those at a step's end."""

    temp_c: WaterTemperature  # when the problem begins
    basis: Literal["stated", "measured", "plan", "assumed"] = "stated"  # what that temperature rests on
    draw_kw: tuple[NonNegative, ...] | None = None  # the heat that is drawn in each step
    temp_air_c: tuple[AirTemperature, ...] | None = None  # outdoors, in each step; without it the lowest COP holds
    hygiene_temp_c: WaterTemperature = 60.0
    hygiene_steps: tuple[Annotated[int, Field(ge=0)], ...] = ()
    end_temp_c: WaterTemperature = 0.0  # the least after the last step
    end_value_per_kwh: float = 0.0  # of the heat that is left
