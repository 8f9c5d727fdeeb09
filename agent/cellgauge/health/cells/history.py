"""The stored history of the cells: a row for each band of depth, each direction, and each age.

Older rows cover more time, so months fit in a bounded table. The table holds voltages as they were
read. So when the cell model learns a better curve, no cell seems to have moved.

A row is the mean of its spells, weighted by charge. Over a whole band, a cell's offset shows as
that offset times the band's rise in voltage. That holds wherever in the band LFP's step lies. At
full and at empty the curve bends too sharply for a mean, so only the most informative spell is
kept.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.features.phases import Spells
from cellgauge.health.cells.curve import DepthCurve
from cellgauge.health.state import State
from cellgauge.samples import Floats
from cellgauge.units import DAY_S, HOUR_S

LONGEST_DAYS = 128.0
FINEST_DAYS, AGE_PER_SLOT = 0.25, 2.0
# The edges of the bands, by depth. On a plateau, one band holds the whole step.
DEPTH_EDGES = (0.03, 0.15, 0.35, 0.55, 0.7, 0.88)
PLATEAU_DEPTH_EDGES = (0.03, 0.12, 0.55, 0.7, 0.88)
CHARGING_C_RATE, RESTING_C_RATE = 0.02, 0.002
COUNT_UNSURE, COUNT_UNSURE_C_RATE = 0.05, 0.0005

# A cell's difference from the others scatters by this, and by these shares of the load's effects.
NOISE_V, NOISE_DROP, NOISE_LEAD_H = 0.0005, 0.02, 0.003
LEAST_REACH = 0.003
STEP_UNSURE, STEEP_V = 0.06, 0.5  # within a band, a spell counts by its slope, up to this

_MEANS = ("voltage_v", "drop_v", "c_rate", "branch", "least", "most")
HISTORY_ROW = np.dtype(
    [
        ("time_s", "<f8"),
        *((name, "<f4") for name in (*_MEANS, "reach", "skew_v", "hours", "weight")),
    ]
)
"""The fields of a spell, with the bounds of its mean depth and its weight."""


class DepthAnchor(NamedTuple):
    """Where the voltage last narrowed the depth.

    On a plateau, counting carries it on from there.
    """

    least: float = 0.0
    most: float = 1.0
    odometer_ah: float = 0.0
    time_s: float = 0.0
    link: float = -1.0


@dataclass(frozen=True, slots=True)
class Table:
    """The rows, oldest first, as one curve places them."""

    rows: NDArray[np.void]
    apart_v: Floats
    """Each cell's voltage above the median cell's: a column a cell. NaN where it was not read."""
    depths: Floats
    """The median cell's least, likely and greatest depth."""
    reach: Floats
    slope_v: Floats
    noise_v: Floats
    bands: NDArray[np.intp]
    """The band of each row. Rows of one band have a similar depth and the same direction."""
    at_an_end: NDArray[np.bool_]

    @classmethod
    def of(cls, rows: NDArray[np.void], apart_v: Floats, curve: DepthCurve) -> "Table":
        reach = rows["reach"].astype(float)
        fullest, emptiest = curve.bounds(rows)
        least, most = np.clip([rows["least"], rows["most"]], fullest - reach, emptiest + reach)
        depth, reach = (least + most) / 2, np.maximum(reach, LEAST_REACH)
        slope_v = curve.slope_v(depth, np.hypot(reach, (most - least) / 2))
        by_load_v = np.hypot(NOISE_DROP * rows["drop_v"], NOISE_LEAD_H * rows["c_rate"] * slope_v)
        noise_v = np.sqrt(NOISE_V**2 + by_load_v**2 + rows["skew_v"] ** 2)
        edges = PLATEAU_DEPTH_EDGES if curve.has_plateau else DEPTH_EDGES
        level = np.searchsorted(edges, depth)
        bands = 2 * level + (rows["c_rate"] > CHARGING_C_RATE)
        depths, at_an_end = np.array([least, depth, most]), level % len(edges) == 0
        return cls(rows, apart_v, depths, reach, slope_v, noise_v, bands, at_an_end)

    @property
    def depth(self) -> Floats:
        return self.depths[1]

    @property
    def ages_days(self) -> Floats:
        return (self.rows["time_s"][-1] - self.rows["time_s"]) / DAY_S


class History(State):
    rows: bytes = b""
    apart_v: bytes = b""
    """`Table.apart_v`, in half precision."""
    count: DepthAnchor = DepthAnchor()

    @property
    def usual_v(self) -> float | None:
        rows = np.frombuffer(self.rows, HISTORY_ROW)
        return float(median(rows["voltage_v"] - rows["drop_v"])) if len(rows) else None

    def table(self, curve: DepthCurve) -> Table:
        return Table.of(*self._unpacked(), curve)

    def add(self, spells: Spells, curve: DepthCurve, nominal_ah: float | None) -> None:
        rows, apart_v = self._placed(spells, curve, nominal_ah)
        if self.rows:
            old, old_v = self._unpacked()
            old["time_s"] += min(rows["time_s"][0] - old["time_s"][-1], 0.0)  # a clock set back
            both_v = np.full((len(old) + len(rows), apart_v.shape[1]), np.nan)
            both_v[: len(old), : old_v.shape[1]], both_v[len(old) :] = old_v, apart_v
            recent = old["time_s"] >= rows["time_s"][-1] - LONGEST_DAYS * DAY_S
            kept = np.append(recent, np.ones(len(rows), bool))
            rows, apart_v = np.concatenate([old, rows])[kept], both_v[kept]
        table = Table.of(rows, apart_v, curve)
        rows, apart_v = _merged(table, _weights(table))
        self.rows, self.apart_v = rows.tobytes(), apart_v.astype("<f2").tobytes()

    def _unpacked(self) -> tuple[NDArray[np.void], Floats]:
        rows = np.frombuffer(self.rows, HISTORY_ROW).copy()
        return rows, np.frombuffer(self.apart_v, "<f2").reshape(len(rows), -1).astype(float)

    def _placed(
        self, spells: Spells, curve: DepthCurve, nominal_ah: float | None
    ) -> tuple[NDArray[np.void], Floats]:
        """The spells as rows, against the median cell. One stray cell would pull the mean along."""
        read, rows = spells.table, np.zeros(len(spells.table), HISTORY_ROW)
        median_v = np.zeros(len(rows)) if spells.extremes_only else median(spells.above_mean_v)
        for name in ("drop_v", "c_rate", "branch", "skew_v"):
            rows[name] = read[name]
        rows["time_s"] = np.maximum.accumulate(read["time_s"])
        rows["voltage_v"], rows["hours"] = read["voltage_v"] + median_v, read["seconds"] / HOUR_S
        rows["weight"] = (abs(read["c_rate"]) + RESTING_C_RATE) * rows["hours"]
        bounds = curve.bounds(rows).T.tolist()
        if nominal_ah:
            places = zip(bounds, read[["odometer_ah", "time_s", "link"]].tolist(), strict=True)
            bounds = [
                self._counted(DepthAnchor(*b, *at), curve.soh * nominal_ah) for b, at in places
            ]
            rows["reach"] = read["reach"] / curve.soh
        rows["least"], rows["most"] = least, most = np.transpose(bounds)
        slope_v = curve.slope_v((least + most) / 2, np.hypot((most - least) / 2, STEP_UNSURE))
        rows["weight"] *= np.minimum(slope_v, STEEP_V)
        return rows, spells.above_mean_v - median_v[:, None]

    def _counted(self, seen: DepthAnchor, capacity_ah: float) -> tuple[float, float]:
        last = self.count
        drawn = (last.odometer_ah - seen.odometer_ah) / capacity_ah
        unsure = COUNT_UNSURE * abs(drawn)
        unsure += COUNT_UNSURE_C_RATE * abs(seen.time_s - last.time_s) / HOUR_S
        counted = last.least + drawn - unsure, last.most + drawn + unsure
        least, most = max(counted[0], seen.least), min(counted[1], seen.most)
        if last.link != seen.link or least > most:
            least, most = seen.least, seen.most
        if (least, most) != counted:
            self.count = seen._replace(least=least, most=most)
        return least, most


def _weights(table: Table) -> Floats:
    """What each row counts for, in each of the rows that are kept."""
    coarseness = np.floor(np.log2(np.maximum(table.ages_days / AGE_PER_SLOT, FINEST_DAYS)))
    slot_s = DAY_S * 2**coarseness
    keys = np.floor(table.rows["time_s"] / slot_s) * slot_s + table.bands
    within = keys == np.unique(keys)[:, None]
    # Of those that tell about as much, the latest.
    information = np.rint(2 * np.log2(table.slope_v / table.noise_v)) + np.linspace(
        0, 0.5, len(keys)
    )
    best = information == np.where(within, information, -np.inf).max(1, keepdims=True)
    weights = within * (best | ~table.at_an_end) * table.rows["weight"].astype(float)
    return weights / weights.sum(1, keepdims=True)


def _merged(table: Table, weights: Floats) -> tuple[NDArray[np.void], Floats]:
    old, rows = table.rows, np.zeros(len(weights), HISTORY_ROW)
    for name in ("time_s", *_MEANS):
        rows[name] = weights @ old[name]
    for name in ("hours", "weight"):
        rows[name] = (weights > 0) @ old[name]
    depth = (old["least"] + old["most"]).astype(float) / 2
    scatter = np.maximum(weights @ depth**2 - (weights @ depth) ** 2, 0.0)
    rows["reach"] = np.sqrt(weights @ old["reach"] ** 2 + 3 * scatter)
    rows["skew_v"] = np.sqrt(weights**2 @ old["skew_v"] ** 2)
    read = weights @ np.isfinite(table.apart_v)
    apart_v = weights @ np.nan_to_num(table.apart_v) / np.where(read > 0.5, read, np.nan)
    order = np.argsort(rows["time_s"], kind="stable")
    return rows[order], apart_v[order]


def median(values: Floats) -> Floats:
    """The median along the last axis, without NaN. It is far quicker than NumPy's `nanmedian`."""
    ordered, count = np.sort(values), np.isfinite(values).sum(-1, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1)
    return np.take_along_axis(ordered, middle, -1).sum(-1) / 2
