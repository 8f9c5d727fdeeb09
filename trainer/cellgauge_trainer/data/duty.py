"""The duty rule: a laboratory log, cut into the partial cycles of a battery in service.

Rests are dropped. A cut discharge stops 50-70% of nominal below full, and the next charge starts as
far below its own end. Times are spliced, so that no gap tells what was cut.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cellgauge.samples import Floats, Samples

DEPTH_SHARES = (0.5, 0.7)
REST_C_RATE = 0.01
SHORTEST_SHARE = 0.02  # a run that moves less is a spike between two steps
LONGEST_INTERVAL_S = 3000.0


@dataclass(frozen=True)
class Duty:
    samples: Samples
    original_s: Floats
    """Each sample's time in the uncut log."""


def cut_to_duty(
    samples: Samples,
    nominal_ah: float,
    is_whole: Callable[[int], bool],
    random: np.random.Generator,
) -> Duty:
    """`is_whole` says, by its number from 1, whether a discharge is left as it was."""
    interval_s = np.diff(samples.time_s, prepend=samples.time_s[0])
    usual_s = np.median(interval_s)
    after_rest = np.abs(np.roll(samples.current_a, 1)) <= REST_C_RATE * nominal_ah
    interval_s[after_rest] = np.minimum(interval_s[after_rest], 3 * usual_s)
    interval_s[interval_s > LONGEST_INTERVAL_S] = usual_s
    moved_ah = np.abs(samples.current_a) * interval_s / 3600

    kept, discharges, depth_ah = [], 0, 0.0 if not is_whole(0) else np.inf
    for rows in _legs(samples.current_a / nominal_ah, moved_ah / nominal_ah):
        passed_ah = np.cumsum(moved_ah[rows])
        if samples.current_a[rows[0]] > 0:
            kept.append(rows[passed_ah[-1] - passed_ah < depth_ah])
            continue
        discharges += 1
        depth_ah = np.inf if is_whole(discharges) else random.uniform(*DEPTH_SHARES) * nominal_ah
        kept.append(rows[passed_ah <= depth_ah])
    rows = np.concatenate(kept)
    spliced = samples[rows]
    spliced.rows["time_s"] = np.cumsum(interval_s[rows])
    return Duty(spliced, samples.time_s[rows])


def _legs(rate_c: Floats, moved: Floats) -> Iterator[NDArray[np.intp]]:
    """The rows of each charge and each discharge, without rests and spikes."""
    rows = np.flatnonzero(np.abs(rate_c) > REST_C_RATE)
    runs = [run for run in _runs(rows, rate_c) if moved[run].sum() >= SHORTEST_SHARE]
    return iter(_runs(np.concatenate(runs), rate_c))


def _runs(rows: NDArray[np.intp], rate_c: Floats) -> list[NDArray[np.intp]]:
    return np.split(rows, np.flatnonzero(np.diff(np.sign(rate_c[rows]))) + 1)
