"""What a recording proves about a battery whose ratings were not given.

The highest and lowest voltage seen are no limits: they would pass any partial cycle off as a full
one. A limit is taken only where the cell itself shows it. Empty is a steady discharge that ends
down the steep knee of its curve. Full is a charge that ends at its chemistry's usual limit.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain
from statistics import median

import numpy as np

from cellgauge.config.battery import HIGHEST_CELL_V, Ratings
from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge, Discharge, Phase
from cellgauge.health.capacity.bms import from_soc
from cellgauge.health.capacity.evidence import Evidence
from cellgauge.samples import MAX_CELLS, Floats, Samples

CELLS_ADD_UP_WITHIN = 0.02  # of the voltage at the terminals
SENSORS_AGREE_WITHIN = 0.003  # the pack's and the cells'
LIMIT_STEP_V = 0.05
KNEE_V, KNEE_CHARGE_SHARE = 0.15, 0.04  # so little of the charge in the last so many volts
STEADY_RATIO = 1.3  # of the last current to the mean: more is a peak of load, not a knee
PLATEAU_SHARES = (0.15, 0.65)  # of a discharge: LFP spends this stretch flat, and below 3.37 V
PLATEAU_TOP_V, PLATEAU_DROP_V = 3.37, 0.15
USUAL_FULL_WITHIN_V = 0.02
LFP_FULL_V, LAYERED_FULL_V = (3.6, 3.65), (4.2, 4.35, 4.4)
LFP_EMPTY_V, LAYERED_EMPTY_V = (1.9, 2.85), (2.4, 3.05)


@dataclass(frozen=True)
class Inference:
    ratings: dict[str, float] = field(default_factory=dict)
    """Its `nominal_ah` is only the battery's size, for the monitor's thresholds."""
    notes: list[str] = field(default_factory=list)


def infer(chunks: Iterable[Samples], given: Ratings) -> Inference:
    """One pass over the samples."""
    rest = iter(chunks)
    first = next(rest, Samples.join([]))
    found = Inference()
    if "series" not in given.model_fields_set and (series := _count_cells(first)):
        if first.has_extremes_only:  # they may as well be two cells of a list that was cut short
            found.notes.append(
                f"its lowest and highest cell suggest {series} in series: set series"
            )
        else:
            found.ratings["series"] = series
            found.notes.append(f"{series} cells in series, as their voltages add up to the pack's")
    extractor, clues = Extractor(given.model_copy(update=found.ratings)), _Clues()
    for samples in chain([first], rest):
        clues.add(extractor.feed(samples))
    clues.add(extractor.finish())
    clues.conclude(given, found)
    return found


@dataclass
class _Clues:
    highest_v: float = 0.0
    largest_ah: float = 0.0
    full_v: Counter[float] = field(default_factory=Counter)
    lfp_empty_v: Counter[float] = field(default_factory=Counter)
    layered_empty_v: Counter[float] = field(default_factory=Counter)
    by_soc_ah: list[float] = field(default_factory=list)

    def add(self, phases: list[Phase]) -> None:
        for phase in phases:
            if isinstance(phase, Charge):
                self._add_charge(phase)
            elif isinstance(phase, Discharge):
                self._add_discharge(phase)

    def conclude(self, given: Ratings, found: Inference) -> None:
        v_min, v_max = self._limits()
        low_v = v_min if given.v_min is None else given.v_min
        high_v = v_max if given.v_max is None else given.v_max
        can_count = low_v is not None and high_v is not None and low_v < high_v
        if can_count and v_max and given.v_max is None:
            found.ratings["v_max"] = v_max
            found.notes.append(f"full at {v_max:g} V a cell, a usual limit at which charges end")
        if can_count and v_min and given.v_min is None:
            found.ratings["v_min"] = v_min
            found.notes.append(f"empty at {v_min:g} V a cell, where discharges end in a steep fall")
        if self.by_soc_ah:
            size_ah, source = median(self.by_soc_ah), "by the BMS's state of charge"
        else:
            size_ah, source = self.largest_ah, "by the largest charge or discharge"
        if (can_count or self.by_soc_ah) and 1e-9 < size_ah < 1e6:
            found.ratings["nominal_ah"] = size_ah = float(f"{size_ah:.3g}")
            found.notes.append(f"a size of about {size_ah:g} Ah, {source}; this is no rating")
        elif size_ah:
            found.notes.append(
                f"a capacity of at least {size_ah:.3g} Ah, {source}; nothing shows that the "
                "battery went from full to empty"
            )

    def _add_charge(self, charge: Charge) -> None:
        self.highest_v = max(self.highest_v, charge.end_v)
        self.largest_ah = max(self.largest_ah, charge.charge_ah)
        usual_v = LFP_FULL_V + LAYERED_FULL_V if charge.features.cv_s else LFP_FULL_V
        self.full_v.update(v for v in usual_v if abs(charge.end_v - v) <= USUAL_FULL_WITHIN_V)
        if isinstance(by_soc := from_soc(charge), Evidence):
            self.by_soc_ah.append(by_soc.capacity_ah)

    def _add_discharge(self, discharge: Discharge) -> None:
        self.largest_ah = max(self.largest_ah, discharge.charge_ah)
        crossed = np.isfinite(discharge.q_ah)
        if crossed.sum() < 2 or discharge.end_current_a > STEADY_RATIO * discharge.mean_current_a:
            return
        volts, shares = discharge.grid_v[crossed], discharge.q_ah[crossed] / discharge.charge_ah
        end_v = discharge.end_v
        if np.interp(end_v + KNEE_V, volts, shares, right=0) < 1 - KNEE_CHARGE_SHARE:
            return
        top_v, bottom_v = np.interp(PLATEAU_SHARES, shares[::-1], volts[::-1])
        is_lfp = top_v < PLATEAU_TOP_V and top_v - bottom_v < PLATEAU_DROP_V
        low_v, high_v = LFP_EMPTY_V if is_lfp else LAYERED_EMPTY_V
        if low_v <= end_v <= high_v:
            votes = self.lfp_empty_v if is_lfp else self.layered_empty_v
            votes[round(round(end_v / LIMIT_STEP_V) * LIMIT_STEP_V, 2)] += 1

    def _limits(self) -> tuple[float | None, float | None]:
        """3.6 V is full only for a cell with LFP's plateau, and no limit lies below a charge."""
        is_lfp = self.lfp_empty_v.total() > self.layered_empty_v.total()
        empty_v = self.lfp_empty_v if is_lfp else self.layered_empty_v
        reached_v = [v for v in (LFP_FULL_V if is_lfp else LAYERED_FULL_V) if self.full_v[v]]
        v_max = max(reached_v, key=self.full_v.__getitem__, default=None)
        if v_max and self.highest_v > v_max + 2 * LIMIT_STEP_V:
            v_max = None
        return max(empty_v, key=empty_v.__getitem__, default=None), v_max


def _count_cells(samples: Samples) -> int | None:
    if (cells_v := samples.cell_voltages_v) is None or not 1 < cells_v.shape[1] <= MAX_CELLS:
        return None
    if samples.has_extremes_only:
        return _count_between(samples.voltage_v, *cells_v.T)
    with np.errstate(all="ignore"):
        misfit = abs(cells_v.sum(axis=1) / samples.voltage_v - 1)
    misfit = misfit[np.isfinite(misfit)]
    return cells_v.shape[1] if len(misfit) and np.median(misfit) < CELLS_ADD_UP_WITHIN else None


def _count_between(pack_v: Floats, lowest_v: Floats, highest_v: Floats) -> int | None:
    """The mean cell lies between the two. In a long string several numbers may fit: then None."""
    known = (pack_v > 0) & (lowest_v > 0) & (lowest_v <= highest_v) & (highest_v < HIGHEST_CELL_V)
    if not known.any():
        return None
    fewest = np.median(pack_v[known] / highest_v[known]) * (1 - SENSORS_AGREE_WITHIN)
    most = np.median(pack_v[known] / lowest_v[known]) * (1 + SENSORS_AGREE_WITHIN)
    fitting = [count for count in range(2, MAX_CELLS + 1) if fewest <= count <= most]
    return fitting[0] if len(fitting) == 1 else None
