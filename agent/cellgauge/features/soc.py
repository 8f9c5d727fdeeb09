"""How much charge went with how much of the BMS's state of charge.

Both are counted from one change of SOC to the next, which cancels its rounding. A change during
a pause, or one that the charge cannot explain, is the BMS correcting itself and is left out.
"""

import numpy as np

from cellgauge.jit import Record, part, record

JUMP_FACTOR = 3.0  # a change is a jump beyond this many times what the charge explains,
JUMP_FLOOR_PCT = 1.5  # plus this

SOC = record(span_pct="f8", span_ah="f8", last_pct="f8", changed_at_ah="f8")


@part
def begin(soc: Record) -> None:
    soc.span_pct = soc.span_ah = 0.0
    soc.last_pct = soc.changed_at_ah = np.nan


@part
def add(soc: Record, point: Record, charge_ah: float, scale_ah: float) -> None:
    if np.isnan(point.soc_pct) and np.isnan(soc.last_pct):
        return
    if point.previous_direction != 1:
        soc.last_pct = soc.changed_at_ah = np.nan
    if np.isnan(point.soc_pct) or point.soc_pct == soc.last_pct:
        return
    change_pct, change_ah = point.soc_pct - soc.last_pct, charge_ah - soc.changed_at_ah
    if abs(change_pct) <= JUMP_FACTOR * 100 * change_ah / scale_ah + JUMP_FLOOR_PCT:
        soc.span_pct += change_pct
        soc.span_ah += change_ah
    if not np.isnan(soc.last_pct):
        soc.changed_at_ah = charge_ah
    soc.last_pct = point.soc_pct
