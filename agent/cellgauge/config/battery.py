"""What the user knows of a battery."""

import re
from contextlib import suppress
from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from cellgauge.config.base import Section, TopicLevel
from cellgauge.samples import MAX_CELLS
from cellgauge.units import EOL_SOH

HIGHEST_CELL_V = 20.0  # a 12 V block passes as a cell
CELLS_IN_A_BLOCK = range(1, 9)
BELOW_V_MIN_V, BELOW_V_MAX_V = 0.2, 0.1  # a nominal voltage: at most the first, at least the second
YEARS = range(1990, 2200)
MEASURED_SOH = (0.15, 2.0)
NOMINAL_CELL_V = {
    "lfp": 3.2,
    "nmc": 3.65,
    "nca": 3.6,
    "lco": 3.7,
    "lmo": 3.75,
    "lto": 2.3,
    "sodium": 3.1,
    "lead-acid": 2.0,
}
OTHER_NAMES = {
    "lifepo4": "lfp",
    "nmc": "nmc",  # with its numbers, as in NMC811
    "ncm": "nmc",
    "sodium-ion": "sodium",
    "na-ion": "sodium",
    "lead": "lead-acid",
    "agm": "lead-acid",
}


def _read_day(value: object) -> date:
    """A bare number is refused: pydantic would take 2021 for seconds since 1970."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = datetime.fromisoformat(value.strip())
    if not isinstance(value, date) or value.year not in YEARS:
        raise ValueError(
            f"give a date from {YEARS[0]} to {YEARS[-1]} as year-month-day, such as 2021-06-30"
        )
    return value.date() if isinstance(value, datetime) else value


def _read_chemistry(value: object) -> object:
    if not isinstance(value, str):
        return value
    name = re.sub(r"[\s_]+", "-", value.strip().lower())
    return OTHER_NAMES.get(name) or OTHER_NAMES.get(name.rstrip("-0123456789"), name)


def _chemistry_by(v_min: float | None, v_max: float | None) -> str:
    """Only where the limits leave no doubt that matters to the nominal voltage."""
    if v_max and 3.4 <= v_max <= 3.8:
        return "lfp"
    return "nmc" if v_max and v_min and 4.0 <= v_max <= 4.3 and v_min >= 2.5 else ""


Date = Annotated[date, BeforeValidator(_read_day), PlainSerializer(date.isoformat, return_type=str)]

Chemistry = Annotated[
    Literal["lfp", "nmc", "nca", "lco", "lmo", "lto", "sodium", "lead-acid"],
    BeforeValidator(_read_chemistry),
]


class Ratings(Section):
    """Voltages are per cell. A profile fills in the blanks.

    `battery_keys` describes each key. `nominal_kwh` and `nominal_v` are only read: they become
    `nominal_ah`.
    """

    nominal_ah: float | None = Field(None, ge=1e-9, le=1e6)
    nominal_kwh: float | None = Field(None, ge=1e-6, le=1e4, exclude=True)
    nominal_v: float | None = Field(None, ge=1, le=2000, exclude=True)
    v_min: float | None = Field(None, ge=0)
    v_max: float | None = Field(None, gt=0, le=2000)
    series: int = Field(1, ge=1, le=MAX_CELLS)
    parallel: int = Field(1, ge=1, le=10_000)
    cycles_at_start: float | None = Field(None, ge=0, le=1e6)
    eol_soh: float = Field(EOL_SOH, gt=0, lt=1)
    temperature_min_c: float = 0.0
    temperature_max_c: float = 45.0
    in_service: Date | None = None
    cycle_life: float | None = Field(None, ge=10, le=1e6)
    calendar_life_years: float | None = Field(None, ge=0.1, le=100)
    warranty_until: Date | None = None
    warranty_soh: float | None = Field(None, gt=0, lt=1)
    chemistry: Chemistry | None = None
    measured_ah: float | None = Field(None, ge=1e-9, le=1e6)
    measured_on: Date | None = None
    manufactured: Date | None = None
    type: TopicLevel | None = None

    @model_validator(mode="after")
    def _chemistry_fits_the_limits(self) -> Self:
        if not (self.chemistry and self.v_max):
            return self
        cell_v = NOMINAL_CELL_V[self.chemistry]
        low_v, high_v = (self.v_min or 0.0) - BELOW_V_MIN_V, self.v_max - BELOW_V_MAX_V
        if not any(low_v < n * cell_v < high_v for n in CELLS_IN_A_BLOCK):
            raise ValueError(
                f"{self.chemistry} cells have about {cell_v:g} V, which does not fit v_min and "
                "v_max: check chemistry against the label, or leave it out"
            )
        return self

    @model_validator(mode="after")
    def _in_ampere_hours(self) -> Self:
        if self.nominal_kwh is None:
            if self.nominal_v is not None:
                raise ValueError("nominal_v needs nominal_kwh, which it turns into ampere-hours")
            return self
        if self.nominal_ah is not None:
            raise ValueError("give nominal_ah or nominal_kwh, not both")
        nominal_ah = float(f"{1000 * self.nominal_kwh / self._nominal_v():.4g}")
        vars(self).update(nominal_ah=nominal_ah, nominal_kwh=None, nominal_v=None)
        self.model_fields_set.add("nominal_ah")
        return self

    def _nominal_v(self) -> float:
        """From the label, or else what is usual for such cells."""
        series = self.series if "series" in self.model_fields_set else None
        low_v, high_v = self.v_min or 0.0, self.v_max or HIGHEST_CELL_V
        if self.nominal_v:
            if series and not low_v < self.nominal_v / series < high_v:
                raise ValueError(
                    f"nominal_v makes {self.nominal_v / series:.3g} V a cell, outside v_min and "
                    "v_max: give it for the whole battery"
                )
            return self.nominal_v
        cell_v = NOMINAL_CELL_V.get(self.chemistry or _chemistry_by(self.v_min, self.v_max))
        if not (series and cell_v and low_v < cell_v < high_v):
            raise ValueError(
                "nominal_kwh needs a voltage: give nominal_v from the label, or series and "
                "chemistry"
            )
        return series * cell_v

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if self.v_min is not None and self.v_max is not None and self.v_min >= self.v_max:
            raise ValueError(f"v_min ({self.v_min} V) must be below v_max ({self.v_max} V)")
        if self.series > 1 and (self.v_max or 0) > HIGHEST_CELL_V:
            raise ValueError(f"v_min and v_max are per cell: divide them by series ({self.series})")
        if self.temperature_min_c >= self.temperature_max_c:
            raise ValueError("temperature_min_c must be below temperature_max_c")
        if self.warranty_soh is not None and self.warranty_until is None:
            raise ValueError("warranty_soh needs warranty_until, the date that it is promised for")
        if self.in_service and self.warranty_until and self.warranty_until <= self.in_service:
            raise ValueError("warranty_until must come after in_service")
        if self.manufactured and self.in_service and self.manufactured > self.in_service:
            raise ValueError("manufactured cannot come after in_service")
        if self.measured_on and self.measured_ah is None:
            raise ValueError("measured_on needs measured_ah, the capacity that was measured")
        soh = self.measured_ah / self.nominal_ah if self.measured_ah and self.nominal_ah else 1.0
        if not MEASURED_SOH[0] <= soh <= MEASURED_SOH[1]:
            raise ValueError(
                f"measured_ah is {soh:.0%} of nominal_ah: give both in Ah, for the whole battery"
            )
        return self


class BatteryConfig(Ratings):
    """One `[[battery]]` table. The first whose `match` fits a battery's id applies to it."""

    match: str = "*"
    profile: str | None = None
