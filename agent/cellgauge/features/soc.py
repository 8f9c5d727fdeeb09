"""How much charge went with how much of the BMS's state of charge (SOC), in one sweep.

Both are counted from one change of SOC to the next, which cancels its rounding. The BMS may correct
itself, during a pause or by more than the charge explains. Such a change is left out.

Two signs of a wrong count are kept apart. One is a jump to the end of the scale, which the voltage
forced. The other is charge that flowed while the SOC was stuck there.
"""

import numpy as np

from cellgauge.features.jit import Record, part, record

JUMP_FACTOR = 3.0  # a change is a jump beyond this many times what the charge explains,
JUMP_FLOOR_PCT = 1.5  # plus this
AT_END_PCT = 1.0  # some wait at 99% for the taper to end

SOC = record(
    span_pct="f8",
    span_ah="f8",
    last_pct="f8",
    changed_at_ah="f8",
    stuck_ah="f8",
    forced_pct="f8",
)


@part
def begin(soc: Record) -> None:
    soc.span_pct = soc.span_ah = soc.stuck_ah = soc.forced_pct = 0.0
    soc.last_pct = soc.changed_at_ah = np.nan


@part
def add(
    soc: Record, way: int, point: Record, from_ah: float, to_ah: float, scale_ah: float
) -> None:
    """Take a sample of the sweep. In a pause, `from_ah` and `to_ah` are the same."""
    if np.isnan(point.soc_pct):
        return
    at_end = (100 - point.soc_pct if way == 1 else point.soc_pct) <= AT_END_PCT
    if point.direction != way:
        soc.changed_at_ah = np.nan
    if point.soc_pct == soc.last_pct:
        if at_end:
            soc.stuck_ah += to_ah - from_ah
        return
    change_pct, change_ah = way * (point.soc_pct - soc.last_pct), to_ah - soc.changed_at_ah
    known_ah = to_ah - from_ah if np.isnan(change_ah) else change_ah
    explained_pct = 100 * known_ah / scale_ah
    if abs(change_pct) > JUMP_FACTOR * explained_pct + JUMP_FLOOR_PCT:
        if at_end:
            soc.forced_pct += change_pct - explained_pct
    elif not np.isnan(change_ah):
        soc.span_pct += change_pct
        soc.span_ah += change_ah
    if point.direction == way and not np.isnan(soc.last_pct):
        soc.changed_at_ah = to_ah
    soc.last_pct = point.soc_pct
