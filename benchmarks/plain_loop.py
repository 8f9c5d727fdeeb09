"""The features in a plain Python loop, sample by sample: what one would write without numba.

It leaves out the cleaning of samples, which the kernels do as well.
"""

import math
from bisect import bisect_right

from cellgauge.features import interval, relaxation, steps, sweep


class Sweep:
    def __init__(self, way, start_s, voltage_v, levels, spacing_ah):
        self.way, self.start_s, self.end_s, self.voltage_v = way, start_s, start_s, voltage_v
        self.charge_ah = self.energy_wh = self.flowing_s = self.cv_s = 0.0
        self.levels, self.spacing_ah = levels, spacing_ah
        self.next = [bisect_right(each, way * voltage_v) for each in levels]
        self.crossed = [[] for _ in levels]
        self.curve, self.steps, self.candidate, self.rest = [], [], None, []

    def add(self, time_s, voltage_v, current_a, interval_s, interval_ah):
        from_ah, to_ah = self.charge_ah, self.charge_ah + self.way * interval_ah
        from_v, to_v = self.way * self.voltage_v, self.way * voltage_v
        for which, levels in enumerate(self.levels):
            while self.next[which] < len(levels) and levels[self.next[which]] <= to_v:
                share = (levels[self.next[which]] - from_v) / (to_v - from_v)
                self.crossed[which].append(from_ah + share * (to_ah - from_ah))
                self.next[which] += 1
        if self.way == 1:
            while (at_ah := len(self.curve) * self.spacing_ah) < to_ah:
                share = (at_ah - from_ah) / (to_ah - from_ah)
                energy_wh = (at_ah - from_ah) * (from_v + share * (to_v - from_v) / 2)
                self.curve.append((self.energy_wh + energy_wh, self.flowing_s + share * interval_s))
            self.energy_wh += (to_ah - from_ah) * (from_v + to_v) / 2
            self._add_to_steps((time_s, voltage_v, current_a, to_ah), interval_s)
        self.flowing_s += interval_s
        self.end_s, self.voltage_v, self.charge_ah, self.rest = time_s, voltage_v, to_ah, []

    def _add_to_steps(self, sample, interval_s):
        if self.steps and _on_level(self.steps[-1], sample):
            self.steps[-1].append(sample)
            self.candidate, self.cv_s = None, 0.0
            return
        if not (self.candidate and _on_level(self.candidate, sample)):
            self.candidate = []
        self.candidate.append(sample)
        if self.steps and abs(sample[1] - self.steps[-1][-1][1]) <= steps.CV_TOLERANCE_V:
            self.cv_s += interval_s
        elif sample[0] - self.candidate[0][0] >= steps.LASTS_S:
            self.steps.append(self.candidate)

    def features(self):
        described = []
        for step, following in zip(self.steps, [*self.steps[1:], None], strict=False):
            (first_s, first_v, _, first_ah), (last_s, last_v, last_a, last_ah) = step[0], step[-1]
            mean_a, rise_v = sum(sample[2] for sample in step) / len(step), last_v - first_v
            jump_a = following and following[0][2] - last_a
            ohmic = (following[0][1] - last_v) / jump_a if jump_a else None
            gradient, lowest_v = rise_v / (last_s - first_s), min(sample[1] for sample in step)
            described.append(
                (last_v, last_ah - first_ah, gradient, rise_v / mean_a, ohmic, lowest_v)
            )
        relaxed_s = None
        if self.rest:
            drop_v = self.rest[0][1] - min(voltage_v for _, voltage_v in self.rest)
            level_v = self.rest[0][1] - relaxation.DROP_SHARE * drop_v
            relaxed_s = next(time_s for time_s, voltage_v in self.rest if voltage_v <= level_v)
        return self.charge_ah, self.crossed, self.curve, described, self.cv_s, relaxed_s


def _on_level(step, sample):
    return abs(sample[2] - step[0][2]) <= steps.LEVEL_SHARE * step[0][2]


def all_features(rows, ratings, grid_v, windows_v):
    """`rows` are tuples. Returns each sweep's features, and the totals."""
    levels = {1: [grid_v, windows_v], -1: [[-level_v for level_v in reversed(grid_v)]]}
    rest_a, spacing_ah = interval.REST_C_RATE * ratings.nominal_ah, ratings.nominal_ah / 200
    found, present, last_s, last_v, last_a = [], None, -math.inf, 0.0, 0.0
    totals = {"ah": [0.0, 0.0], "wh": [0.0, 0.0], "hot_s": 0.0, "cold_s": 0.0, "observed_s": 0.0}
    for time_s, voltage_v, current_a, temperature_c, _ in rows:
        way = (current_a > rest_a) - (current_a < -rest_a)
        gap = time_s - last_s > interval.LONGEST_USUAL_S
        interval_s, mean_a = 0.0 if gap else time_s - last_s, (last_a + current_a) / 2
        if (
            last_a / 4 < current_a < 0.98 * last_a
            and abs(voltage_v - last_v) <= interval.TAPER_STEP_V
        ):
            mean_a = (last_a - current_a) / math.log(last_a / current_a)
        elif abs(current_a - last_a) > interval.EDGE_SHARE * max(abs(current_a), abs(last_a)):
            mean_a = current_a
        interval_ah = mean_a * interval_s / 3600
        totals["ah"][interval_ah < 0] += abs(interval_ah)
        totals["wh"][interval_ah < 0] += abs(interval_ah) * (voltage_v + last_v) / 2
        totals["observed_s"] += interval_s
        if temperature_c > ratings.temperature_max_c:
            totals["hot_s"] += interval_s
        elif temperature_c < ratings.temperature_min_c:
            totals["cold_s"] += interval_s

        paused = present and present.rest and last_s - present.end_s > sweep.LONGEST_SWEEP_PAUSE_S
        if present and (gap or way == -present.way or (way and paused)):
            if present.charge_ah >= sweep.SETTLED_SHARE * ratings.nominal_ah:
                found.append(present.features())
            present = None
        if way:
            present = present or Sweep(way, time_s - interval_s, voltage_v, levels[way], spacing_ah)
            present.add(time_s, voltage_v, current_a, interval_s, interval_ah)
        elif present:
            present.rest.append((time_s, voltage_v))
        last_s, last_v, last_a = time_s, voltage_v, current_a
    return found, totals
