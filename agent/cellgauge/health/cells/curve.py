"""The resting voltage by depth, which turns a difference of voltage into one of charge."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cellgauge.config.battery import Ratings
from cellgauge.health.capacity.model import constants, priors
from cellgauge.health.capacity.model.cell_curve import CellCurve
from cellgauge.health.capacity.model.electrodes import (
    ELECTRODE_PAIRS,
    GENERIC,
    LFP,
    ElectrodePair,
    Limits,
    tables,
)
from cellgauge.samples import Floats

OCV_DEPTHS = 0.51 - 0.53 * np.cos(np.linspace(0.0, np.pi, 97))  # crowded where the curve bends
TRICKLE_C_RATE = 1e-6
PLATEAU_DEPTH = 0.08  # a plateau has begun by here
LEAST_FALL_V, PLATEAU_SLOPE_V = 0.02, 0.25
UNSURE_LEVEL_V, UNSURE_DROP = 0.018, 0.4  # of a resting voltage; the second is a share of the drop

LAYERED = ELECTRODE_PAIRS["mid-nickel"]
USUAL_LIMITS = {LFP: Limits(2.5, 3.65), LAYERED: Limits(3.0, 4.2)}
USUAL_V = {LFP: (3.05, 3.45), LAYERED: (3.45, 4.5)}
OTHER_LIMITS = (0.8, 1.1)  # times the voltage


@dataclass(frozen=True, slots=True)
class DepthCurve:
    """Depth is a share of the cell's own capacity: 0 when it is full, and 1 when it is empty."""

    depths: Floats
    voltages_v: Floats
    soh: float
    hysteresis_v: float

    @classmethod
    def of(cls, curve: CellCurve, cell: Floats) -> Self:
        full, empty = curve.ends(cell)
        positions = full + (empty - full) * OCV_DEPTHS
        up_v, down_v = (curve.voltages_v(cell, positions, way * TRICKLE_C_RATE) for way in (1, -1))
        voltages_v, hysteresis_v = (up_v + down_v) / 2, float(np.median(up_v - down_v)) / 2
        least_fall_v = LEAST_FALL_V * OCV_DEPTHS
        falling_v = np.minimum.accumulate(voltages_v + least_fall_v) - least_fall_v
        # Past its ends, a cell's voltage runs away with next to no charge.
        depths = np.concatenate([[OCV_DEPTHS[0] - 0.1], OCV_DEPTHS, [OCV_DEPTHS[-1] + 0.1]])
        ends_v = 2 * falling_v[0], min(falling_v[-1] - 1, 0.0)
        return cls(
            depths, np.r_[ends_v[0], falling_v, ends_v[1]], float(empty - full), hysteresis_v
        )

    @property
    def has_plateau(self) -> bool:
        return bool(self.slope_v(np.array(2 * PLATEAU_DEPTH), PLATEAU_DEPTH) < PLATEAU_SLOPE_V)

    def voltage_v(self, depths: Floats) -> Floats:
        return np.interp(depths, self.depths, self.voltages_v)

    def depth(self, voltages_v: Floats) -> Floats:
        return np.interp(-voltages_v, -self.voltages_v, self.depths)

    def resting_v(self, rows: NDArray[np.void]) -> Floats:
        return rows["voltage_v"] - rows["drop_v"] - rows["branch"] * self.hysteresis_v

    def bounds(self, rows: NDArray[np.void]) -> Floats:
        """The least and the greatest depth that the voltage of each row allows."""
        unsure_v = UNSURE_LEVEL_V + UNSURE_DROP * abs(rows["drop_v"])
        return self.depth(self.resting_v(rows) + np.array([unsure_v, -unsure_v]))

    def slope_v(self, depths: Floats, reach: Floats | float) -> Floats:
        """The mean slope over `reach` to either side of each depth."""
        fall_v = self.voltage_v(depths - reach) - self.voltage_v(depths + reach)
        return np.maximum(fall_v / (2 * reach), LEAST_FALL_V)


def typical(ratings: Ratings, usual_v: float) -> DepthCurve:
    """A typical curve for the chemistry or the voltage, until the cell model has been fitted."""
    told = (kind for kind in ELECTRODE_PAIRS.values() if ratings.chemistry in kind.chemistries)
    suggested = (kind for kind, (low_v, high_v) in USUAL_V.items() if low_v <= usual_v <= high_v)
    kind = next(told, None) or next(suggested, GENERIC)
    if kind is not GENERIC:
        return _typical(kind, USUAL_LIMITS.get(kind, USUAL_LIMITS[LAYERED]))
    low_v, high_v = (round(usual_v * share, 1) for share in OTHER_LIMITS)
    if ratings.v_min is not None and ratings.v_max is not None:
        low_v, high_v = ratings.v_min, ratings.v_max
    return _typical(kind, Limits(low_v, max(high_v, low_v + 0.1)))


@lru_cache(maxsize=16)
def _typical(kind: ElectrodePair, limits: Limits) -> DepthCurve:
    cell = priors.initial(constants.FITTED, kind, limits, 1).mean
    return DepthCurve.of(CellCurve(tables(kind, limits), limits, 0.5), cell)
