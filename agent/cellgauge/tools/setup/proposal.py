"""Which chemistries and series counts fit a reading. One is proposed only if no other fits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.samples import MAX_CELLS, Samples
from cellgauge.views.words import figure

AGREE_WITHIN, DIFFER_AT_MOST = 0.005, 0.03  # the pack's voltage sensor and the cells'
SOC_STEPS_PCT = (0, 10, 50, 85, 100)


class Chemistry(NamedTuple):
    name: str
    v_min: float
    v_max: float
    usual_v: tuple[float, float]
    """Where a cell spends most of its time."""
    lowest_v: Sequence[float] = ()
    highest_v: Sequence[float] = ()
    """The highest voltage at each of SOC_STEPS_PCT, with room for load and a poor gauge."""
    cells_in_block: int = 1

    def band_v(self, soc_pct: float) -> tuple[float, float]:
        if not self.lowest_v or not 0 <= soc_pct <= 100:
            return self.usual_v
        low_v, high_v = (
            np.interp(soc_pct, SOC_STEPS_PCT, v) for v in (self.lowest_v, self.highest_v)
        )
        return float(low_v), float(high_v)


OFFERED_CHEMISTRIES = {
    "lfp": Chemistry(
        "LFP", 2.5, 3.65, (3.1, 3.66), (2.5, 2.95, 3.12, 3.2, 3.22), (3.35, 3.4, 3.44, 3.5, 3.7)
    ),
    "nmc": Chemistry(
        "NMC", 3.0, 4.2, (3.45, 4.25), (2.8, 3.25, 3.45, 3.75, 3.9), (3.65, 3.75, 4.0, 4.25, 4.25)
    ),
    "lto": Chemistry("LTO", 1.5, 2.7, (2.1, 2.7)),
    "lead": Chemistry("lead-acid", 1.75, 2.4, (1.95, 2.45), cells_in_block=3),
}


class Proposal(NamedTuple):
    chemistry: str | None
    series: int | None
    reason: str


def propose(latest: Samples, series: int | None = None, chemistry: str | None = None) -> Proposal:
    """`latest` is one sample. What the user has given narrows the choice."""
    voltage_v, soc_pct = float(latest.voltage_v[0]), float(latest.soc_pct[0])
    shown = counts_by_cells(latest)
    counts = [series] if series else shown or list(range(1, MAX_CELLS + 1))
    keys = [chemistry] if chemistry else list(OFFERED_CHEMISTRIES)
    fits = _fits(voltage_v, soc_pct, counts, keys) or _fits(voltage_v, math.nan, counts, keys)
    if chemistry and not fits:  # it may be nearly empty
        known = OFFERED_CHEMISTRIES[chemistry]
        within = [count for count in counts if known.v_min <= voltage_v / count <= known.v_max]
        fits = {chemistry: within} if within else {}
    fitting = {count for found in fits.values() for count in found} or set(counts)
    only_count = min(fitting) if len(fitting) == 1 else None
    only_chemistry = chemistry or (next(iter(fits)) if len(fits) == 1 else None)

    reading = f"{figure(voltage_v, 4)} V"
    if math.isfinite(soc_pct):
        reading += f" at {soc_pct:.0f}% charge"
    if shown:
        reading += f", with cells that show {_span(shown)} in series,"
    named = [f"{_span(found)} {OFFERED_CHEMISTRIES[key].name}" for key, found in fits.items()]
    if not fits:
        return Proposal(
            only_chemistry, only_count, f"{reading} is not usual for any of {', '.join(keys)}"
        )
    reason = f"{reading} fits {', or '.join(named)} cells"
    if only_chemistry is None or only_count is None:
        reason += ", and the readings cannot tell which"
    elif only_chemistry == "lfp" and not chemistry and math.isnan(soc_pct):
        reason += ", though NMC that is nearly empty would read the same"
    return Proposal(only_chemistry, only_count, reason)


def counts_by_cells(latest: Samples, within: float = AGREE_WITHIN) -> list[int]:
    """The list that adds up to the pack, or else all counts whose mean cell lies within it."""
    if latest.cell_voltages_v is None:
        return []
    voltage_v, cells_v = latest.voltage_v[0], latest.cell_voltages_v[0]
    if len(cells_v := cells_v[cells_v > 0]) < 2 or voltage_v <= 0:
        return []
    if abs(cells_v.sum() / voltage_v - 1) <= within:
        return [len(cells_v)]
    fewest, most = (
        voltage_v / cells_v.max() * (1 - within),
        voltage_v / cells_v.min() * (1 + within),
    )
    counts = [count for count in range(1, MAX_CELLS + 1) if fewest <= count <= most]
    return counts if counts or within >= DIFFER_AT_MOST else counts_by_cells(latest, DIFFER_AT_MOST)


def chemistry_of(v_max: float | None) -> str | None:
    """The one that is charged to about this voltage."""
    near = (
        key
        for key, known in OFFERED_CHEMISTRIES.items()
        if v_max and abs(v_max / known.v_max - 1) < 0.05
    )
    return next(near, None)


def _fits(
    voltage_v: float, soc_pct: float, counts: list[int], keys: list[str]
) -> dict[str, list[int]]:
    fits = {}
    for key in keys:
        low_v, high_v = OFFERED_CHEMISTRIES[key].band_v(soc_pct)
        whole = (count for count in counts if count % OFFERED_CHEMISTRIES[key].cells_in_block == 0)
        if found := [count for count in whole if low_v <= voltage_v / count <= high_v]:
            fits[key] = found
    return fits


def _span(counts: list[int]) -> str:
    return str(counts[0]) if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
