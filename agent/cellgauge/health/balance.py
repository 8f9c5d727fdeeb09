"""Each cell of a pack: its capacity, its offset, and whether the pack is weak or out of balance.

The lowest cell runs down the whole knee, and the highest up the whole top. Where another cell's
last voltage lies on those two curves tells how much it had left, and how much room.
"""

import numpy as np
from pydantic import Field

from cellgauge.features.phases import Mark, Sweep, Track
from cellgauge.health.state import State
from cellgauge.results.capacity import CellEstimate
from cellgauge.samples import Floats

WEAK_CELL, IMBALANCE = "weak_cell", "cell_imbalance"
BLUR_V = 0.006  # two cells at the same depth may differ by this
TAPER_BLUR = 0.05  # of a cell's lag at the top: the leader passed there under another polarisation
VAGUEST = 0.12  # of the pack's capacity: a cell whose place is less sure gets no figures
CLEAR_OF_TOP = 0.015
SAME_V = 0.02
# Shares of the pack's capacity.
WEAK, UNBALANCED = 0.1, 0.06
CLEARS_AT = 0.7


class Balance(State):
    limiting_cell: int | None = None
    cells: list[CellEstimate] | None = None
    balancing_ah: float | None = None
    alerts: dict[str, str | None] = Field(default_factory=dict)
    room_ah: list[tuple[float, float]] = Field(default_factory=list)
    """Each cell's at the last full charge, at least and at most."""
    left_ah: list[tuple[float, float]] = Field(default_factory=list)
    """And its charge at the last cut-off. With no list of cells, these hold the two extremes."""

    def reached_an_end(self, sweep: Sweep) -> None:
        gauge, way = sweep.gauge, sweep.way
        last, cells_v = gauge.last, gauge.cells_v
        if cells_v is None and last.low_v == last.high_v:
            return
        track, stop_v = (gauge.up, last.high_v) if way == 1 else (gauge.down, last.low_v)
        known_v = np.array([last.low_v, last.high_v]) if cells_v is None else cells_v
        distances_ah = _distances_ah(track, last, stop_v, way, known_v)
        if way == 1:
            self.room_ah = distances_ah
            return
        self.left_ah = distances_ah
        self.limiting_cell = None if cells_v is None else int(np.nanargmin(cells_v)) + 1

    def started_full(self, mark: Mark, cells: int) -> None:
        """With no charge seen, cells that rest at one voltage are all equally full."""
        if len(self.room_ah) != cells and mark.high_v - mark.low_v < SAME_V:
            self.room_ah = [(0.0, 0.0)] * cells

    def conclude(self, swing_ah: float) -> None:
        """`swing_ah` flowed between those two ends."""
        if not self.left_ah or len(self.left_ah) != len(self.room_ah):
            return
        room, left = np.array(self.room_ah) / swing_ah, np.array(self.left_ah) / swing_ah
        if self.limiting_cell is None:
            self._from_extremes(room[0], left[1], swing_ah)
            return
        emptiest, fullest = self.limiting_cell - 1, room[:, 0].argmin()
        # Cells mostly hold the same. So one that stopped on a plateau, clear of the top, is taken
        # to lack there what the fullest has left at the bottom.
        lacks = float(np.clip(left[fullest].mean(), *room[emptiest]))
        vague = np.ptp(room[emptiest]) > VAGUEST and room[emptiest, 0] > CLEAR_OF_TOP
        # A distance is a share of the cell that drew the curve. Capacities are of the swing.
        room, left = room / (1 + left[fullest].mean()), left / (1 + lacks)
        least, most = (1 / np.maximum(1 - room - left, 0.2)).T
        sure, typical = most - least < 2 * VAGUEST, (least + most) / 2
        sure[emptiest] &= not vague
        offsets = room.mean(1)
        self.cells = [
            CellEstimate(capacity_ah=swing_ah * size, offset_ah=swing_ah * size * offset)
            if known
            else CellEstimate()
            for known, size, offset in zip(sure, typical.tolist(), offsets.tolist(), strict=True)
        ]
        sizes = np.where(sure, typical, least)
        sizes[emptiest] = 1 + lacks if vague else sizes[emptiest]
        smallest = int(sizes.argmin())
        gain = float(sizes[smallest]) - 1
        self.balancing_ah = gain * swing_ah
        weakness = 1 - float(most[smallest] / np.median(least))
        self._tell(
            WEAK_CELL,
            weakness / WEAK,
            f"cell {smallest + 1} holds at least {weakness:.0%} less than the others, and limits "
            "the pack: balancing will not help, so replace that cell",
        )
        self._tell(
            IMBALANCE,
            gain / UNBALANCED,
            f"cell {self.limiting_cell} is empty first, and another is full first: balance the "
            f"pack, which should win back about {self.balancing_ah:.3g} Ah. Replace a cell only "
            "if it does not",
        )

    def _from_extremes(self, room: Floats, left: Floats, swing_ah: float) -> None:
        """Balancing wins no more than the most room, or the most left. Who is who is not known."""
        most_gain = float(min(room[1], left[1]))
        self.cells = None
        self.balancing_ah = most_gain / 2 * swing_ah if most_gain < UNBALANCED else None
        spread = (
            f"the highest cell still holds {left[0] * swing_ah:.3g} Ah when the lowest is empty"
        )
        aligned = room[1] < UNBALANCED
        self._tell(
            WEAK_CELL,
            left[0] / (2 * WEAK) if aligned else 0.0,
            f"{spread}, though all are full together: find the weak cell, and replace it",
        )
        self._tell(
            IMBALANCE,
            0.0 if aligned else left[0] / (2 * WEAK),
            f"{spread}, and they are not full together: balance the pack. If that wins nothing "
            "back, one cell is weak",
        )

    def _tell(self, code: str, of_limit: float, message: str) -> None:
        needed = CLEARS_AT if self.alerts.get(code) else 1.0
        self.alerts[code] = message if of_limit > needed else None


def _distances_ah(
    track: Track, last: Mark, stop_v: float, way: int, cells_v: Floats
) -> list[tuple[float, float]]:
    """How far back the leading cell stood at each cell's voltage: at least, and at most."""
    back_ah = way * (last.odometer_ah - track.odometer_ah[::-way])
    at_last_load_v = track.voltage_v + track.edge_v + last.ohm * (last.current_a - track.current_a)
    behind = back_ah > 0
    back_ah = np.concatenate([[0.0], back_ah[behind]])
    fallen_v = np.maximum.accumulate([0.0, *(way * (stop_v - at_last_load_v[::-way][behind]))])
    below_v = np.nan_to_num(way * (stop_v - cells_v))[:, None]
    blur_v = BLUR_V + (TAPER_BLUR * below_v if way == 1 else 0.0)
    behind_v = below_v + blur_v * np.array([-1.0, 1.0])
    behind_v[np.isnan(cells_v)] = 0.0, np.inf
    return [tuple(pair) for pair in np.interp(behind_v, fallen_v, back_ah).round(6).tolist()]
