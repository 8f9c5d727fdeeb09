"""What is kept of a battery's early charges, or of its early discharges.

Charge is in shares of nominal capacity throughout. The trainer fills the same EarlySweeps.
"""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from cellgauge.health.observation import Observation
from cellgauge.health.state import State
from cellgauge.samples import Floats

Direction = Literal["discharge", "charge"]

CHECKPOINTS = (5, 20, 50, 100)
LANDMARK_CYCLES = (10, 20, 50)
FIRST_GRADED_CYCLE = 2  # cycle 1 starts from storage, and is unlike the rest
EARLY_CURVES = CHECKPOINTS[0] - FIRST_GRADED_CYCLE + 1
OUTLINE_BANDS = 12  # means over so many stretches of a curve average a logger's noise away
NEARLY_NOMINAL = 0.9  # a sweep of this share of nominal is full, even where its start went unseen,
NEARLY_LAST = 0.98  # and so is one of this share of the last full one
TOLERANCE_V = 1e-6


def last_stand_in(checkpoint: int) -> int:
    """The last cycle that may stand in for a checkpoint whose own cycle was unusable."""
    return checkpoint + max(2, checkpoint // 10)


def can_stand_for(checkpoint: int, cycle: int) -> bool:
    return checkpoint <= cycle <= last_stand_in(checkpoint)


def outline(curve: Floats) -> Floats:
    return np.array([band.mean() for band in np.array_split(curve, OUTLINE_BANDS)])


class Window(BaseModel):
    """The stretch of Q(V) that a grader reads."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    direction: Direction
    low_v: float
    high_v: float
    points: int = Field(ge=OUTLINE_BANDS, le=4096)
    whole_sweeps: bool = False
    """Whether capacity is the charge of a whole sweep, or only that across the window."""
    landmarks: tuple[int, ...] = LANDMARK_CYCLES
    """The later cycles whose curves are kept for comparison."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.low_v >= self.high_v:
            raise ValueError("low_v must be below high_v")
        return self

    @property
    def voltages_v(self) -> Floats:
        """The window's voltages, in the order in which a sweep passes them."""
        rising = np.linspace(self.low_v, self.high_v, self.points)
        return rising if self.direction == "charge" else rising[::-1]

    def cut(self, grid_v: Floats, q: Floats, opening: Sequence[float] = (0.0,)) -> Floats | None:
        """Q(V) from the window's start on, or None unless the window was crossed.

        Under load the voltage can jump into the window within one sample. As far as `opening`
        goes, a typical cell's first values then stand in, so that no curve depends on when in
        a sampling interval the current began.
        """
        crossed = np.isfinite(q)
        if not crossed.any():
            return None
        grid_v, voltages_v = grid_v[crossed], self.voltages_v
        seen = (voltages_v > grid_v[0] - TOLERANCE_V) & (voltages_v < grid_v[-1] + TOLERANCE_V)
        if not seen[-1] or (first := int(seen.argmax())) >= len(opening):
            return None
        curve = np.interp(voltages_v[first:], grid_v, q[crossed])
        return np.concatenate([opening[:first], curve - curve[0] + opening[first]])

    def read(
        self,
        observation: Observation,
        nominal_ah: float,
        opening: Sequence[float],
        last_full_ah: float | None = None,
    ) -> tuple[Floats, float] | None:
        """The curve and the capacity of a sweep, or None if it was too partial."""
        sweep = observation.sweep
        if self.whole_sweeps and not observation.whole:
            return None
        enough_ah = min(NEARLY_NOMINAL * nominal_ah, NEARLY_LAST * (last_full_ah or np.inf))
        full = observation.whole or sweep.charge_ah >= enough_ah
        curve = self.cut(sweep.grid_v, sweep.q_ah / nominal_ah, opening if full else (0.0,))
        if curve is None:
            return None
        return curve, sweep.charge_ah / nominal_ah if self.whole_sweeps else float(curve[-1])

    def voltage_at(self, curve: Floats, share: float) -> float:
        """The voltage at which a share of the curve's charge had passed."""
        return float(np.interp(share * curve[-1], np.maximum.accumulate(curve), self.voltages_v))


class EarlySweeps(State):
    window: Window
    reference: list[float] = Field(default_factory=list)
    """The first curve, which later ones are compared with."""
    outlines: list[tuple[int, list[float]]] = Field(default_factory=list)
    """Cycle and coarse curve: of the first EARLY_CURVES cycles, then of each landmark."""
    cycles: list[int] = Field(default_factory=list)
    capacities: list[float] = Field(default_factory=list)

    def add(self, cycle: int, capacity: float, curve: Floats | None) -> None:
        """Record a cycle. Only the early ones and the landmarks need their curve."""
        self.cycles.append(cycle)
        self.capacities.append(round(capacity, 7))
        if curve is not None and self._wants_outline(cycle):
            self.reference = self.reference or curve.round(7).tolist()
            self.outlines.append((cycle, outline(curve).round(7).tolist()))

    def reaches(self, checkpoint: int) -> bool:
        """Whether the cycle added last can be graded as that checkpoint."""
        needed = EARLY_CURVES + sum(landmark < checkpoint for landmark in self.window.landmarks)
        return len(self.outlines) >= needed and can_stand_for(checkpoint, self.cycles[-1])

    def _wants_outline(self, cycle: int) -> bool:
        if (passed := len(self.outlines) - EARLY_CURVES) < 0:
            return True
        return any(
            can_stand_for(landmark, cycle) for landmark in self.window.landmarks[passed:][:1]
        )
