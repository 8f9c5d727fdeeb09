"""A pass is a track measured from full: a table with a column for each slot, from full downwards.

Charge is in shares of nominal. `health/capacity/own_curve` learns from passes, and reads them.
"""

import numpy as np

from cellgauge.features.jit import kernel, part
from cellgauge.samples import Floats

DRAWN, VOLTAGE, RATE = ROWS = (0, 1, 2)
UNEVEN = 0.1  # of the current
LARGEST_HOLE = 0.1  # of the capacity


@kernel
def measure(track: Floats, since_s: float, fulls: tuple, nominal_ah: float, one: Floats) -> int:
    """Fills `one` with the slots of a track's table after that observed time, and counts them.

    `fulls` is the odometer at the last two, and the observed time of the last.
    """
    earlier_ah, last_ah, last_s = fulls
    count = 0
    for slot in range(track.shape[1] - 1, -1, -1):
        odometer_ah, voltage_v, current_a, _, observed_s = track[:, slot]
        if observed_s > since_s:
            full_ah = earlier_ah if observed_s <= last_s else last_ah
            drawn, place = (full_ah - odometer_ah) / nominal_ah, count
            while place and one[DRAWN, place - 1] > drawn:
                for row in ROWS:
                    one[row, place] = one[row, place - 1]
                place -= 1
            one[DRAWN, place], one[VOLTAGE, place] = drawn, voltage_v
            one[RATE, place] = current_a / nominal_ah
            count += 1
    return count


@kernel
def covered(drawn: Floats, soh: float) -> float:
    """The share of that capacity which a pass spans, if it has no hole."""
    first = last = np.nan
    for each in drawn:
        if 0 <= each <= soh:
            if each / soh - last > LARGEST_HOLE:
                return 0.0
            last = each / soh
            first = last if np.isnan(first) else first
    return last - first if last > first else 0.0


@kernel
def unevenness(rate_c: Floats, scratch: Floats) -> float:
    """How much the load typically changes from slot to slot. 0 for a steady one."""
    count = len(rate_c)
    if count < 3:
        return 0.0
    for slot in range(count):
        _insert(scratch, slot, rate_c[slot])
    typical_c = abs(scratch[count // 2])
    for slot in range(count - 1):
        _insert(scratch, slot, abs(rate_c[slot + 1] - rate_c[slot]))
    change_c = scratch[(count - 1) // 2]
    return change_c if change_c >= UNEVEN * typical_c else 0.0


@part
def _insert(rising: Floats, count: int, value: float) -> None:
    while count and rising[count - 1] > value:
        rising[count] = rising[count - 1]
        count -= 1
    rising[count] = value


def warm_up() -> None:
    measure(np.empty((5, 0)), 0.0, (0.0, 0.0, 0.0), 1.0, np.empty((len(ROWS), 0)))
    covered(np.empty(0), 1.0)
    unevenness(np.empty(0), np.empty(0))
