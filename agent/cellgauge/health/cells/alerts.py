"""Turns symptoms into alerts: which cells are named, and what to do about them.

A cell is named when two fits in a row show the symptom, or when one fit shows it very clearly.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from cellgauge.health.alerts import Finding
from cellgauge.health.cells.symptoms import MONTH_DAYS, Symptom

SELF_DISCHARGE, DIVERGING, DRIFT = "self_discharge", "cell_diverging", "cell_drift"
# Thresholds of a symptom's significance.
NAMED_AT_ONCE, SUSPECTED_FROM, CELL_ALERT_CLEARS_AT = 2.5, 0.8, 0.6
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


class FaultyCell(NamedTuple):
    cell: int
    size: float
    symptom: Symptom


def suspects(symptoms: list[Symptom]) -> list[int]:
    return _cells_above(symptoms, SUSPECTED_FROM)


def faulty_cells(
    symptoms: list[Symptom],
    named: Collection[int],
    suspected: Collection[int],
    excused: Collection[int],
) -> list[FaultyCell]:
    """The cells to name, the worst first. A cell that is `named` already needs less to stay so."""
    found = []
    for cell in _cells_above(symptoms, CELL_ALERT_CLEARS_AT):
        needed = (
            CELL_ALERT_CLEARS_AT if cell in named else 1.0 if cell in suspected else NAMED_AT_ONCE
        )
        symptom = next(
            (symptom for symptom in symptoms if symptom.significance[cell - 1] > needed), None
        )
        if symptom and cell not in excused:
            found.append(FaultyCell(cell, float(symptom.size[cell - 1]), symptom))
    return sorted(found, key=lambda faulty: -faulty.size / faulty.symptom.least)


def finding(
    code: str, found: list[FaultyCell], nominal_ah: float | None, extremes_only: bool
) -> Finding | None:
    if not found:
        return None
    troubles = [
        f"loses {loss_in_words(size, nominal_ah)} more than the others"
        if code == SELF_DISCHARGE
        else symptom.words.format(size)
        for _, size, symptom in found[:MOST_CELLS_LISTED]
    ]
    severity, cells = found[0].size / found[0].symptom.least, [faulty.cell for faulty in found]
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


def _cells_above(symptoms: list[Symptom], limit: float) -> list[int]:
    significance = np.array([symptom.significance for symptom in symptoms])
    return [int(index) + 1 for index in np.flatnonzero((significance > limit).any(0))]
