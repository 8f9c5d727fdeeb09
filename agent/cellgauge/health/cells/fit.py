"""Why each cell's voltage differs from the others': one robust least-squares fit a cell.

    difference = curve(offset + capacity * depth) + resistance * drop + busbar * current + bias

The offset, the capacity and the resistance are each piecewise linear in time.

The equation makes the same error in one band of the curve every day. So each band has an error of
its own. A hundred similar days then tell no more of a cell's capacity than one day does. But they
tell well how the cell has changed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.health.cells import slopes
from cellgauge.health.cells.curve import PLATEAU_DEPTH, DepthCurve
from cellgauge.health.cells.history import CHARGING_C_RATE, Table, median
from cellgauge.samples import Floats
from cellgauge.units import MAD_TO_SD

# Where each broken line bends, as shares of the history's age.
OFFSET_AGE_KNOTS = np.array([0.0, *(0.5 ** np.arange(6, -1, -1))])
RESISTANCE_AGE_KNOTS, CAPACITY_AGE_KNOTS = np.array([0.0, 1 / 16, 1 / 4, 1.0]), np.array([0.0, 1.0])

# The unknowns. The first five are of the present; the rest are changes between two knots.
CHARGE_OFFSET, CAPACITY_LAG, RESISTANCE, BUSBAR, VOLTAGE_BIAS = range(5)
CAPACITY_CHANGES, RESISTANCE_CHANGES, OFFSET_CHANGES = slice(5, 6), slice(6, 9), slice(9, 16)
UNIT_ROWS = np.eye(OFFSET_CHANGES.stop)
"""A row of weights for each unknown."""

# How cells usually differ. A fault lies far out, so each prior widens by what the last pass found.
CELL_SCATTER_SD = (0.03, 0.025, 0.1, 0.05, 0.002)
CAPACITY_SD_PER_DAY, RESISTANCE_SD_PER_DAY, OFFSET_SD_PER_DAY = 0.0002, 0.0015, 0.0012
PARTED_OFFSET_SD, BOUND_SD = 0.1, 0.005
PASSES, PRIOR_WIDENING = 4, 0.55
LARGER_TAIL = 0.3  # of that tail: no fault makes a cell larger
FIRST_WIDER, FIRST_RESISTANCE_STEP, FIRST_OFFSET_STEP = 4.0, 0.1, 0.004

BAND_V, BAND_DROP, BAND_SLOPE = 0.001, 0.03, 0.15
EXTREMES_BAND_DROP = 0.2  # which cell is lowest changes with the load
SLOPE_NOISE = 0.04  # of a cell's difference, from row to row
STRAY_ROW_SD = 2.5

NEAR_TOP, SLOPING_V, LATEST_ROWS = 0.3, 1.0, 3
MOSTLY_ABOVE = 0.95  # of the time


class CellValues(NamedTuple):
    """A value for each cell, against the others."""

    value: Floats
    sd: Floats

    def __neg__(self) -> "CellValues":
        return CellValues(-self.value, self.sd)


@dataclass(frozen=True, slots=True)
class CellFit:
    """Offsets are shares of the capacity at full. Resistances are shares of the median cell's."""

    unknowns: Floats
    covariance: Floats
    days: float
    """How far back the fit reaches."""
    read: Floats
    """For each cell: 1 if it has been read lately, and else NaN."""
    near_top: Floats
    """A row of weights for each load near full.

    It gives the offset that a cell seems to have there.
    """
    recent_v: Floats
    """Each cell's recent difference near full, less what its resistance explains."""
    recent_share: Floats
    """The same difference as a share of the capacity."""
    deepest: float
    depth_range: float
    extremes_only: bool

    def of(self, weights: Floats) -> CellValues:
        """A weighted sum of the unknowns. Several rows of weights give a row of values each."""
        variance = ((weights @ self.covariance) * weights).sum(-1).T
        return CellValues(self.value(weights), np.sqrt(np.maximum(variance, 1e-12)))

    def value(self, weights: Floats) -> Floats:
        value = weights @ self.unknowns.T * self.read
        return value if self.extremes_only else value - median(value)[..., None]

    def now(self, *unknowns: int) -> CellValues:
        """The present sum of these unknowns."""
        return self.of(UNIT_ROWS[list(unknowns)].sum(0))

    def changes(self, unknowns: slice) -> CellValues:
        """The change from each knot to the present, the latest knot first."""
        return self.of(UNIT_ROWS[unknowns].cumsum(0))


def fit(table: Table, curve: DepthCurve, extremes_only: bool) -> CellFit:
    days = max(float(table.ages_days[0]), 1e-3)
    by_charge, by_voltage = _columns(table, days)
    apart_v, seen = np.nan_to_num(table.apart_v.T), np.isfinite(table.apart_v.T)
    in_band = (table.bands == np.unique(table.bands)[:, None]).astype(float)
    drop_v = table.rows["drop_v"]
    band_v = np.hypot(BAND_V, (EXTREMES_BAND_DROP if extremes_only else BAND_DROP) * drop_v)
    other_causes_v = np.hypot(CELL_SCATTER_SD[VOLTAGE_BIAS], CELL_SCATTER_SD[RESISTANCE] * drop_v)
    unplaced = slopes.split_at_top(table, curve, apart_v)
    parted = unplaced & (abs(apart_v) > slopes.FOOT_V)
    never_full = curve.has_plateau and table.depth.min() > PLATEAU_DEPTH and not parted.any()
    usual_sd, prior_sd, tails = _priors(days, parted * apart_v, never_full)
    line = nearest = slopes.secants(table, curve, apart_v, other_causes_v, parted)
    counted, stray_v = ~unplaced, np.zeros_like(apart_v)
    for passes_left in reversed(range(PASSES)):
        variance = table.noise_v**2 + (SLOPE_NOISE * line.above_v) ** 2 + line.vague_v**2
        band_variance = band_v**2 + (BAND_SLOPE * line.above_v) ** 2 + line.vague_v**2
        design = line.slope_v[:, :, None] * by_charge + by_voltage
        weights = (seen & counted) / np.maximum(variance, stray_v**2)
        unknowns, covariance, misfit_v = _solve(
            design, apart_v - line.intercept_v, weights, in_band, band_variance, prior_sd
        )
        if passes_left:
            scatter_v = MAD_TO_SD * median(np.where(weights > 0, abs(misfit_v), np.nan).T)
            stray_v = np.fmax(scatter_v, abs(misfit_v) / STRAY_ROW_SD)
            widening = tails * unknowns
            widening[unknowns[:, CAPACITY_LAG] > 0, CAPACITY_LAG] *= LARGER_TAIL
            prior_sd, shares = np.hypot(usual_sd, widening), unknowns @ by_charge.T
            cancelled = abs(unknowns) @ abs(by_charge.T) - abs(shares)
            charge_v = apart_v - unknowns @ by_voltage.T
            # A cell that parts from the others at the top is at least as far off as it seems.
            counted = ~unplaced | (parted & ((nearest.slope_v * shares - apart_v) * apart_v < 0))
            line = slopes.tangents(table, curve, shares, cancelled, charge_v)
            line = line.replaced_where(parted, nearest._replace(vague_v=BOUND_SD * nearest.slope_v))

    beyond_load_v = table.apart_v.T - unknowns @ (by_voltage * (1 - UNIT_ROWS[VOLTAGE_BIAS])).T
    steep_v = np.maximum(nearest.slope_v, SLOPING_V) if curve.has_plateau else SLOPING_V
    lately = _recent_differences(table, np.where(unplaced, np.nan, beyond_load_v), steep_v)
    scale = _resistance_scale(unknowns)
    unknowns, covariance = unknowns * scale, covariance * np.outer(scale, scale)
    read = np.where(seen[:, table.ages_days <= days / 2].any(1), 1.0, np.nan)
    near_top, depths = _near_top(table, by_charge, by_voltage), _depth_coverage(table)
    return CellFit(unknowns, covariance, days, read, near_top, *lately, *depths, extremes_only)


def _columns(table: Table, days: float) -> tuple[Floats, Floats]:
    """The design matrices: each unknown's effect on a cell's charge, and on its voltage."""
    age, depth = table.ages_days / days, table.depth
    drop_v, c_rate = table.rows["drop_v"], table.rows["c_rate"]
    by_charge, by_voltage = np.zeros((2, len(age), len(UNIT_ROWS)))
    by_charge[:, CHARGE_OFFSET], by_charge[:, CAPACITY_LAG] = 1.0, depth
    by_charge[:, OFFSET_CHANGES] = -_elapsed(age, OFFSET_AGE_KNOTS)
    by_charge[:, CAPACITY_CHANGES] = -_elapsed(age, CAPACITY_AGE_KNOTS) * depth[:, None]
    by_voltage[:, RESISTANCE], by_voltage[:, VOLTAGE_BIAS] = drop_v, 1.0
    by_voltage[:, RESISTANCE_CHANGES] = -_elapsed(age, RESISTANCE_AGE_KNOTS) * drop_v[:, None]
    # Unlike the cell's own resistance, a busbar's does not rise in the cold.
    by_voltage[:, BUSBAR] = c_rate * (drop_v @ c_rate) / max(c_rate @ c_rate, 1e-12)
    return by_charge, by_voltage


def _elapsed(age: Floats, knots: Floats) -> Floats:
    """The share of each stretch between two knots that has passed since each row."""
    return np.clip((age[:, None] - knots[:-1]) / np.diff(knots), 0.0, 1.0)


def _priors(days: float, parted_v: Floats, never_full: bool) -> tuple[Floats, Floats, Floats]:
    """For each cell: the usual standard deviations, those for the first pass, and the tails.

    Cells mostly have the same capacity. So a cell that is not seen full with the others is taken to
    lack charge. If it lacks capacity too, that shows once the pack has been balanced.
    """
    changes_sd = (
        CAPACITY_SD_PER_DAY * days * np.diff(CAPACITY_AGE_KNOTS),
        RESISTANCE_SD_PER_DAY * days * np.diff(RESISTANCE_AGE_KNOTS),
        OFFSET_SD_PER_DAY * days * np.diff(OFFSET_AGE_KNOTS),
    )
    usual_sd = np.tile(np.concatenate([CELL_SCATTER_SD, *changes_sd]), (len(parted_v), 1))
    first_sd, tails = FIRST_WIDER * usual_sd, np.full_like(usual_sd, PRIOR_WIDENING)
    first_sd[:, RESISTANCE_CHANGES] += FIRST_RESISTANCE_STEP
    first_sd[:, OFFSET_CHANGES] += FIRST_OFFSET_STEP
    usual_sd[parted_v.any(1), CHARGE_OFFSET] = PARTED_OFFSET_SD
    tails[(parted_v < 0).any(1) | never_full, CAPACITY_LAG] = 0.0
    return usual_sd, first_sd, tails


def _solve(
    design: Floats,
    values: Floats,
    weights: Floats,
    in_band: Floats,
    band_variance: Floats,
    prior_sd: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Least squares with an error for each band: the unknowns, their covariance, the misfits."""
    both = np.concatenate([design, values[:, :, None]], axis=2)
    weighted = both * weights[:, :, None]
    band_sums, band_weights = in_band @ weighted, weights @ in_band.T
    variance = (weights * band_variance) @ in_band.T / np.maximum(band_weights, 1e-12)
    band_means = band_sums * (variance / (1 + variance * band_weights))[:, :, None]
    products = weighted.transpose(0, 2, 1) @ both - band_sums.transpose(0, 2, 1) @ band_means
    scale = prior_sd[..., :, None] * prior_sd[..., None, :]
    covariance = scale * np.linalg.inv(scale * products[:, :-1, :-1] + UNIT_ROWS)
    unknowns = (covariance @ products[:, :-1, -1:])[:, :, 0]
    to_misfit = np.concatenate([-unknowns, np.ones((len(values), 1))], axis=1)[:, :, None]
    misfits = (both @ to_misfit)[:, :, 0] - (band_means @ to_misfit)[:, :, 0] @ in_band
    return unknowns, covariance, misfits


def _resistance_scale(unknowns: Floats) -> Floats:
    """Rescales resistances from the mean cell to the typical one. One bad cell raises the mean."""
    scale, usual = np.ones(len(UNIT_ROWS)), 1 - unknowns[:, [RESISTANCE, BUSBAR]].sum(1).mean()
    scale[[RESISTANCE, BUSBAR]] = scale[RESISTANCE_CHANGES] = 1 / np.clip(usual, 0.5, 1.0)
    return scale


def _near_top(table: Table, by_charge: Floats, by_voltage: Floats) -> Floats:
    seeming = by_charge + by_voltage / np.maximum(table.slope_v, SLOPING_V)[:, None]
    seeming[:, VOLTAGE_BIAS + 1 :] = 0.0
    return seeming[_is_near_top(table)]


def _is_near_top(table: Table) -> NDArray[np.bool_]:
    near = (table.depth <= table.depth.min() + NEAR_TOP) & (table.rows["c_rate"] > -CHARGING_C_RATE)
    near[table.depth.argmin()] = True
    return near


def _recent_differences(
    table: Table, apart_v: Floats, slope_v: Floats | float
) -> tuple[Floats, Floats]:
    """Read straight from the rows, as the equation has no term for a sense lead that drifts."""
    latest = np.flatnonzero(_is_near_top(table))[-LATEST_ROWS:]
    return median(apart_v[:, latest]), median((apart_v / slope_v)[:, latest])


def _depth_coverage(table: Table) -> tuple[float, float]:
    """The greatest depth at which the pack spends time, and the range seen both early and late."""
    order = table.depth.argsort()
    hours = table.rows["hours"][order].cumsum()
    deepest = table.depth[order[np.searchsorted(hours, MOSTLY_ABOVE * hours[-1])]]
    halves = np.array_split(table.depth, 2)
    return float(deepest), float(min(np.ptp(half) for half in halves))
