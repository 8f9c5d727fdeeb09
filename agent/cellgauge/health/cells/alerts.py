"""From signs to alerts: which cells are named, and what to do about them.

One odd day is no finding. A cell is named when two fits in a row agree, or when one is glaring.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from cellgauge.health.alerts import Finding
from cellgauge.health.cells.signs import MONTH_DAYS, Sign

SELF_DISCHARGE, DIVERGING, DRIFT = "self_discharge", "cell_diverging", "cell_drift"
# Of a sign's clearness.
GLARING, SUSPECT, CELL_ALERT_CLEARS_AT = 2.5, 0.8, 0.6
MOST_CELLS_LISTED = 4

ADVICE = {
    SELF_DISCHARGE: (
        "have it tested for an internal short, and do not charge the pack unattended until then. "
        "A balancer that is stuck on looks the same"
    ),
    DIVERGING: (
        "check its connections and sense leads, and balance the pack. If it moves away again, "
        "have it tested"
    ),
    DRIFT: "check its connections, and balance the pack. Test that cell if it drifts again",
}


class Culprit(NamedTuple):
    cell: int
    size: float
    sign: Sign


def suspects(signs: list[Sign]) -> list[int]:
    return _clearer_than(signs, SUSPECT)


def culprits(
    signs: list[Sign], named: Collection[int], suspected: Collection[int], excused: Collection[int]
) -> list[Culprit]:
    """The worst first. Those that are `named` already stay so more easily."""
    found = []
    for cell in _clearer_than(signs, CELL_ALERT_CLEARS_AT):
        needed = CELL_ALERT_CLEARS_AT if cell in named else 1.0 if cell in suspected else GLARING
        sign = next((sign for sign in signs if sign.clearness[cell - 1] > needed), None)
        if sign and cell not in excused:
            found.append(Culprit(cell, float(sign.size[cell - 1]), sign))
    return sorted(found, key=lambda culprit: -culprit.size / culprit.sign.least)


def finding(
    code: str, found: list[Culprit], nominal_ah: float | None, extremes_only: bool
) -> Finding | None:
    if not found:
        return None
    troubles = [
        f"loses {loss_in_words(size, nominal_ah)} more than the others"
        if code == SELF_DISCHARGE
        else sign.words.format(size)
        for _, size, sign in found[:MOST_CELLS_LISTED]
    ]
    severity, cells = found[0].size / found[0].sign.least, [culprit.cell for culprit in found]
    if extremes_only:
        what = f"the lowest cell {troubles[0]}. Find that cell with the BMS's own tool"
        return Finding(f"{what}: {ADVICE[code]}", severity)
    listed = [f"cell {cell} {trouble}" for cell, trouble in zip(cells, troubles, strict=False)]
    if more := len(cells) - len(listed):
        listed.append(f"{more} more stand out")
    return Finding(f"{'; '.join(listed)}: {ADVICE[code]}", severity, cells)


def loss_in_words(per_month: float, nominal_ah: float | None) -> str:
    share = f"{per_month:.1%}" if per_month < 0.1 else f"{per_month:.0%}"
    words = f"about {share} of its capacity a month"
    if not nominal_ah:
        return words
    milliamperes = 1000 * per_month * nominal_ah / (24 * MONTH_DAYS)
    return f"{words} ({float(f'{milliamperes:.2g}'):g} mA)"


def _clearer_than(signs: list[Sign], limit: float) -> list[int]:
    clearness = np.array([sign.clearness for sign in signs])
    return [int(index) + 1 for index in np.flatnonzero((clearness > limit).any(0))]
