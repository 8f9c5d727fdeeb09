"""What another battery has learnt, as the prior for one that is seen for the first time."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellgauge.health.capacity.model import constants
from cellgauge.health.capacity.model.cell_curve import stated_rate
from cellgauge.health.capacity.model.constants import Constants
from cellgauge.health.capacity.model.fitter import (
    Battery,
    Fitter,
    SohEstimate,
    as_lesson,
)
from cellgauge.health.capacity.model.hypotheses import Hypothesis
from cellgauge.health.capacity.model.points import Points
from cellgauge.health.capacity.model.resting_curve import RestingCurve
from cellgauge.results.capacity import Basis

COUNT_SD = 0.004


class Teacher(NamedTuple):
    """The lesson of a profile, or of sisters."""

    basis: Basis
    hypotheses: Sequence[Hypothesis]
    discharge_c: float
    level_sd: float

    @classmethod
    def of_curve(cls, curve: RestingCurve, battery: Battery) -> "Teacher":
        taught = _fitted_to(curve.packed(), battery, constants.FITTED)
        return cls("profile", taught, stated_rate(curve.discharge_c), curve.doubt)


@lru_cache(maxsize=16)
def _fitted_to(packed_curve: bytes, battery: Battery, fitted: Constants) -> list[Hypothesis]:
    """Fits the model to a profile's curve. All batteries of that profile share the result."""
    curve = RestingCurve.unpacked(packed_curve)
    points = Points.of(curve.as_window(battery.limits.v_max), 1.0, np.inf, fitted)
    sound = np.zeros(4), np.zeros((4, 4))
    fitter = Fitter(fitted, battery, points, stated_rate(curve.discharge_c), sound)
    known = SohEstimate(curve.soh, float(np.hypot(curve.doubt, COUNT_SD)))
    return as_lesson(fitter.refit(fitter.search(), known), points)
