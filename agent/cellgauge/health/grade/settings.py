"""What a bundle says of each of its graders: one ONNX graph per direction and checkpoint.

A graph maps the named indicators to the probabilities of low, normal and high.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator

from cellgauge.health.grade.history import Direction, Window
from cellgauge.health.grade.indicators import Indicators
from cellgauge.results.grade import GRADES
from cellgauge.samples import Floats

Risky = Literal["low", "low+high"]
Range = tuple[float, float]
Share = Annotated[float, Field(gt=0, lt=1)]


def model_name(direction: Direction, checkpoint: int) -> str:
    return f"grade-{direction}-{checkpoint}"


def risky_mask(risky: Risky) -> Floats:
    """1 for each grade that counts as risky, else 0."""
    return np.array([grade in risky.split("+") for grade in GRADES], float)


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Envelope(_Table):
    """The cells and conditions that a grader knows, margins included."""

    capacity: Range
    """The capacity of a new cell, as a share of nominal."""
    middle_v: Range
    rate_c: Range | None = None
    temperature_c: Range | None = None


class Population(_Table):
    description: str
    shares: tuple[Share, Share, Share]
    low_below_cycles: float | None = None
    high_above_cycles: float | None = None


class Recheck(_Table):
    risky: Risky = "low+high"
    threshold: float = Field(ge=0, le=1)

    def flags(self, probabilities: Floats) -> bool:
        return bool(probabilities @ risky_mask(self.risky) > self.threshold)


class FlagRates(_Table):
    """The shares of cells flagged in cross-validation, at even thresholds from 0 to 1."""

    of_risky: list[float] = Field(min_length=2)
    of_sound: list[float] = Field(min_length=2)


class GraderSettings(_Table):
    method: str
    informative: bool
    indicators: list[str] = Field(min_length=1)
    window: Window
    opening: list[float] = Field([0.0], min_length=1)
    """The first values of a typical curve: see `Window.cut`."""
    envelope: Envelope
    population: Population
    recheck: Recheck
    flag_rates: dict[Risky, FlagRates] = {}
    """What a screening policy is priced with."""

    @field_validator("indicators")
    @classmethod
    def _are_known(cls, names: list[str]) -> list[str]:
        if unknown := sorted(set(names) - set(Indicators._fields)):
            raise ValueError(f"this agent does not compute {', '.join(unknown)}: upgrade it")
        return names
