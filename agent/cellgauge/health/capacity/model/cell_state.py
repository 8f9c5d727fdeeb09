"""What the model remembers of one battery."""

import math

from pydantic import Field

from cellgauge.health.capacity.model import degradation_modes
from cellgauge.health.capacity.model.cell_curve import USUAL_C_RATE
from cellgauge.health.capacity.model.degradation_modes import ModeLoss
from cellgauge.health.capacity.model.fitter import (
    Candidate,
    SohEstimate,
)
from cellgauge.health.capacity.model.hypotheses import Hypothesis
from cellgauge.health.state import State

RESISTANCE_FITS = 5


class CellState(State):
    hypotheses: list[Hypothesis] = Field(default_factory=list)
    """The lesson's hypotheses, the likeliest first."""
    soh: float = 1.0
    """The health under the likeliest hypothesis, as last fitted in the warm."""
    discharge_c: float = USUAL_C_RATE
    breadth: float = 0.0
    """The breadth of the window that the hypotheses were chosen on."""
    guess: SohEstimate = SohEstimate(1.0, 1.0)
    """The capacity at the lesson, by the voltage alone."""
    lost_at_lesson: float = 0.0
    """The loss from the first sample to the lesson."""
    teacher_sd: float = 1.0
    """The error of the level of the best teacher so far."""
    reach: tuple[float, float] = (0.0, 0.0)
    """The positions that lessons have covered."""
    least_cold: float = 0.0
    """The `cold` of the warmest lesson."""
    usual_noise: float = 1.0
    causes_at_lesson: list[ModeLoss] = Field(default_factory=lambda: [ModeLoss()] * 3)
    causes: list[ModeLoss] = Field(default_factory=lambda: [ModeLoss()] * 3)
    v_per_c: float | None = None
    """The resistance, smoothed over the fits."""
    resistances: int = 0
    rise_at_lesson: float = 0.0
    rise: float = 0.0
    """The rise of log resistance since the first lesson. A better estimate alone is no rise."""

    @property
    def resistance_growth(self) -> float | None:
        return math.expm1(self.rise) if self.v_per_c else None

    def unlearnt(self, factor: float) -> "CellState":
        """The state without the lesson. `factor` is the old nominal capacity over the new."""
        return CellState(
            causes_at_lesson=self.causes,
            causes=self.causes,
            v_per_c=self.v_per_c and self.v_per_c / factor,
            rise_at_lesson=self.rise,
            rise=self.rise,
            resistances=self.resistances,
        )

    def rise_by(self, likeliest: Candidate) -> float:
        """The rise by this fit. The first few fits only learn the resistance, and show no rise."""
        known = self.resistances >= RESISTANCE_FITS
        return self.rise_at_lesson + (
            degradation_modes.resistance_rise(likeliest, self.hypotheses[0]) if known else 0.0
        )

    def read_resistance(self, v_per_c: float) -> None:
        self.resistances += 1
        before = self.v_per_c or v_per_c
        self.v_per_c = before + (v_per_c - before) / min(self.resistances, RESISTANCE_FITS)
