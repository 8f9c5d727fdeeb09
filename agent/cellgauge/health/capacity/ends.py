"""How far from full or empty a battery is, by the resting voltage of its leading cell.

Full is a tapered charge to `v_max`. Empty is `v_min` under a steady load of 1C or less. A sweep
that stops a little short of either still counts, with a guess at the rest. If a BMS or an inverter
set that stop, the rest may be no capacity at all. So the guess is low, and its band reaches zero.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.features.landmarks import AT_LIMIT_V, Landmarks
from cellgauge.features.phases import Charge, Discharge, Mark
from cellgauge.health.capacity.cold import Chill
from cellgauge.health.typical import RESTED_S

HEADING_V = 0.35  # a sparse log may stop this far short, if its next sample would have passed
FAR_ABOVE_V = 0.25  # of v_max: the ratings are of another cell
RELAXATION_V = 0.02
NOISE_PER_V_SHORT = 0.4  # of v_max, beyond a resting cell's own relaxation
TAPERED_C = 0.2  # at v_max with more current than this, a cell is not yet full,
TAPERED_LFP_C = 1.1  # except warm LFP, whose voltage rises only at the very end
COLD_LOSS, COLD_LFP_LOSS = 0.03, 0.08
TOP_SLOPE_V = 1.0  # over the whole capacity
SAME_STOP_V = 0.008
LEADS_V = 0.01  # a cell this far above the mean made the BMS stop
LFP_ABSORBED_C, LFP_UPTURN_V, LFP_FLOAT_V = 0.05, 3.48, 3.33
LFP_RISE_V, LFP_UPTURN_SHARE, SAME_CURRENT = 0.06, 0.012, 1.1
LFP_NOISE = 0.005

REFERENCE_C = 1.15
STRANDED_PER_C = 0.02  # by diffusion, for each C above that
HARDEST_V, SD_PER_LOAD_V2 = 0.35, 0.4  # of the drop that a load over the reference adds
PULSED, PULSES_STRAND = 1.5, 0.015  # peaks of this many times the mean leave about this share
STEADY_OHM_FACTOR = 1.5  # a steady load meets this many times the resistance of a jump
KNEE_V = 0.2  # in graphite's knee, what is left falls to 1/e with each such step
TAIL_SHARE = 0.03
UNSURE_SHARE = 0.35
NEAR_END_SHARE, BELIED_SHARE = 0.02, 0.05
LOADED_C, LOADED_V = 0.8, 0.16  # under this much charging current, an empty cell reads this higher
# Graphite's knee lies at the same voltages in every LFP cell, if the load is light.
LFP_KNEE_V, LFP_LEFT = (2.7, 2.9, 3.0, 3.1, 3.15, 3.21), (0.005, 0.017, 0.03, 0.055, 0.08, 0.12)
WARM_LFP_V_PER_C = 0.13
LIGHT_C = 0.15

FURTHEST = 0.125  # of the capacity: a longer guess is not made
GENTLE_C, FURTHEST_UNDER_LOAD = 0.35, 0.035  # polarisation blunts the knee
BLUNT_SD_PER_V = 0.04
GUESS, GUESS_SD = 0.7, 0.43  # of what the curve suggests


class Shortfall(NamedTuple):
    """Shares of the capacity."""

    guess: float = 0.0
    sd: float = 0.0
    """Of that guess, which errs alike each time."""
    noise: float = 0.0

    @classmethod
    def about(cls, share: float, noise: float = 0.0) -> "Shortfall | None":
        if not share <= FURTHEST:
            return None
        share = max(share, 0.0)
        return cls(GUESS * share, GUESS_SD * share, noise)


class Ends:
    def __init__(self, nominal_ah: float, v_min: float, v_max: float) -> None:
        self.nominal_ah, self.v_min, self.v_max = nominal_ah, v_min, v_max
        self.landmarks = Landmarks.of(v_min, v_max)

    def is_full(self, charge: Charge) -> bool:
        """With nothing to guess."""
        last, lfp = charge.gauge.last, self.landmarks.lfp
        if self.is_far_above(charge):
            return False
        warm_lfp = lfp and Chill.at(charge.temperature_c).loss < COLD_LFP_LOSS
        tapered = last.current_a <= (TAPERED_LFP_C if warm_lfp else TAPERED_C) * self.nominal_ah
        return (tapered and self._is_at_v_max(charge)) or (lfp and self._has_absorbed(charge))

    def is_far_above(self, charge: Charge) -> bool:
        return charge.end_v > self.v_max + FAR_ABOVE_V

    def top_of(self, charge: Charge, last_stop_v: float) -> Shortfall | None:
        """`last_stop_v` is where the charge before came to rest: twice the same is a limit."""
        last = charge.gauge.last
        if self.is_full(charge):
            return Shortfall(noise=self._noise_at_top(last.high_v))
        if self.is_far_above(charge):
            return None
        if self.landmarks.lfp:
            return Shortfall.about(LFP_UPTURN_SHARE) if self._turns_up(charge) else None
        held = charge.features.cv_s > 0 and last.current_a <= TAPERED_C * self.nominal_ah
        tripped = self._is_at_v_max(charge) and last.high_v > last.voltage_v + LEADS_V
        if held or tripped or abs(last.high_resting_v - last_stop_v) < SAME_STOP_V:
            return self._below_top(last.high_resting_v)
        return None

    def belies(self, full: Mark, charge: Charge) -> bool:
        """Whether all that was drawn since `full` is back, with the voltage still far from it."""
        last = charge.gauge.last
        counted = (full.odometer_ah - last.odometer_ah) / self.nominal_ah
        shown = (full.high_resting_v - last.high_resting_v) / TOP_SLOPE_V
        return not self.landmarks.lfp and counted < NEAR_END_SHARE and shown > BELIED_SHARE

    def top_before(self, discharge: Discharge) -> Shortfall | None:
        before = discharge.gauge.before
        resting_v = before.high_resting_v
        if before.current_a > TAPERED_C * self.nominal_ah or resting_v > self.v_max + FAR_ABOVE_V:
            return None
        if resting_v >= self.landmarks.full_v:
            guessed = 0.0 if before.high_v >= self.landmarks.full_v else abs(before.drop_v) / 2
            if guessed > (0.0 if self.landmarks.lfp else RELAXATION_V):
                return None
            return Shortfall(noise=math.hypot(self._noise_at_top(resting_v), guessed / TOP_SLOPE_V))
        if self.landmarks.lfp or not before.rested_s:
            return None
        return self._below_top(resting_v + RELAXATION_V)

    def is_cut_off(self, discharge: Discharge) -> bool:
        """Whether the lowest cell got to `v_min`, whatever the load."""
        gauge = discharge.gauge
        heading = _reaches(gauge.last.low_v - self.v_min, gauge.next_v - self.v_min)
        return heading or self._stop(discharge) is gauge.extreme

    def bottom_of(self, discharge: Discharge, chill: Chill) -> Shortfall | None:
        stop = self._stop(discharge)
        excess_a = max(-stop.current_a - REFERENCE_C * self.nominal_ah, 0.0)
        load_v = STEADY_OHM_FACTOR * stop.ohm * excess_a
        spare_v = load_v if self.is_cut_off(discharge) else load_v + stop.low_v - self.v_min
        resting_v = max(stop.low_v, self.v_min) - stop.drop_v
        if (spare_v > 0 or chill.loss > COLD_LOSS) and resting_v > self.landmarks.middle_v:
            return None
        left = STRANDED_PER_C * max(-stop.slow_a / self.nominal_ah - REFERENCE_C, 0.0)
        if spare_v > 0:
            under = discharge.gauge.below_ah > FURTHEST * self.nominal_ah
            if (
                (under and load_v > AT_LIMIT_V)
                or load_v > HARDEST_V
                or resting_v > self.landmarks.near_empty_v
            ):
                return None
            left += min(self._left_by_slope(discharge, spare_v), self._left_in_lfp(stop, chill))
        hard = -stop.slow_a > GENTLE_C * self.nominal_ah and not self.is_cut_off(discharge)
        if (short := Shortfall.about(left)) is None or (hard and left > FURTHEST_UNDER_LOAD):
            return None
        blunt_sd = BLUNT_SD_PER_V * spare_v if hard else 0.0
        sd = math.hypot(short.sd, SD_PER_LOAD_V2 * load_v**2, blunt_sd)
        if stop.peak_a > max(REFERENCE_C * self.nominal_ah, -PULSED * stop.slow_a):
            return Shortfall(short.guess + PULSES_STRAND, math.hypot(sd, PULSES_STRAND))
        return short._replace(sd=sd)

    def bottom_before(self, charge: Charge, chill: Chill) -> Shortfall | None:
        before = charge.gauge.before
        lowest_v, empty_v = charge.start_v, self.landmarks.empty_v
        if charge.before_v is not None:
            lowest_v = min(lowest_v, max(charge.before_v, before.resting_v))
        elif charge.mean_current_a >= LOADED_C * self.nominal_ah and self.landmarks.graphite:
            empty_v += LOADED_V
        if lowest_v + before.low_v - before.voltage_v <= empty_v:
            return Shortfall()
        return (
            Shortfall.about(self._left_in_lfp(before, chill))
            if before.rested_s > RESTED_S
            else None
        )

    def _is_at_v_max(self, charge: Charge) -> bool:
        return _reaches(self.v_max - charge.gauge.last.high_v, self.v_max - charge.gauge.next_v)

    def _has_absorbed(self, charge: Charge) -> bool:
        """An LFP charger absorbs below v_max, and may then fall back to a float voltage."""
        fullest = charge.gauge.extreme
        if fullest is None or charge.end_v < LFP_FLOAT_V:
            return False
        if fullest.current_a <= LFP_ABSORBED_C * self.nominal_ah:
            return fullest.high_resting_v >= self.landmarks.full_v
        tapered = fullest.current_a <= TAPERED_LFP_C * self.nominal_ah
        return tapered and fullest.high_v - STEADY_OHM_FACTOR * fullest.drop_v >= LFP_UPTURN_V

    def _turns_up(self, charge: Charge) -> bool:
        """LFP's voltage leaves its plateau only at the end, where a BMS may trip on one cell."""
        up, last = charge.gauge.up, charge.gauge.last
        earlier = (
            int(np.searchsorted(up.odometer_ah, last.odometer_ah - TAIL_SHARE * self.nominal_ah))
            - 1
        )
        if (
            earlier < 0
            or last.high_v < LFP_UPTURN_V
            or up.observed_s[earlier] <= charge.gauge.before.observed_s
        ):
            return False
        steady = last.current_a <= min(
            SAME_CURRENT * up.current_a[earlier], TAPERED_LFP_C * self.nominal_ah
        )
        return bool(
            steady and last.high_v - up.voltage_v[earlier] - up.edge_v[earlier] > LFP_RISE_V
        )

    def _noise_at_top(self, voltage_v: float) -> float:
        if self.landmarks.lfp:
            return LFP_NOISE if voltage_v < LFP_UPTURN_V else 0.0
        return NOISE_PER_V_SHORT * max(self.v_max - RELAXATION_V - voltage_v, 0.0)

    def _below_top(self, resting_v: float) -> Shortfall | None:
        return Shortfall.about((self.v_max - RELAXATION_V - resting_v) / TOP_SLOPE_V)

    def _stop(self, discharge: Discharge) -> Mark:
        """The last sample may have sprung back, under a standby load. An early dip was a peak."""
        last, dip = discharge.gauge.last, discharge.gauge.extreme
        if dip and dip.odometer_ah - last.odometer_ah <= NEAR_END_SHARE * self.nominal_ah:
            return dip
        return last

    def _left_by_slope(self, discharge: Discharge, spare_v: float) -> float:
        """Carry the end of the lowest cell's resting curve on, until it has fallen by `spare_v`."""
        down, stop = discharge.gauge.down, self._stop(discharge)
        above = (down.odometer_ah - stop.odometer_ah) / self.nominal_ah
        ohm = STEADY_OHM_FACTOR * stop.ohm
        resting_v = down.voltage_v + down.edge_v - ohm * down.current_a
        earlier = int(np.searchsorted(above, TAIL_SHARE))
        if earlier >= len(above) or above[earlier] > 3 * TAIL_SHARE:
            return math.inf
        # One sample under a changing load is noisy, so then the last slot stands in for it.
        latest = int(np.searchsorted(above, 0.0))
        end, end_v = 0.0, stop.low_v - ohm * stop.current_a
        loads_a = down.current_a[latest : earlier + 2].tolist()
        if abs(stop.current_a - stop.slow_a) > LIGHT_C * self.nominal_ah:
            end, end_v = above[latest], resting_v[latest]
        else:
            loads_a.append(stop.current_a)
        # Polarisation that builds up looks like a knee, so a change of load counts against one.
        unsure_v = ohm * (max(loads_a) - min(loads_a))
        span, fall_v = float(above[earlier] - end), float(resting_v[earlier] - end_v)
        if unsure_v > UNSURE_SHARE * fall_v:
            return math.inf
        if span <= 0 or fall_v <= 0:
            return math.inf
        if not self.landmarks.graphite:
            return span * spare_v / fall_v
        left = span / math.expm1(min(fall_v / KNEE_V, 20.0))
        return left * -math.expm1(-spare_v / KNEE_V)

    def _left_in_lfp(self, mark: Mark, chill: Chill) -> float:
        light = max(abs(mark.current_a), abs(mark.slow_a)) <= LIGHT_C * self.nominal_ah
        cold = chill.loss > COLD_LOSS or mark.middle_ohm * self.nominal_ah > WARM_LFP_V_PER_C
        if not (self.landmarks.lfp and light) or cold:
            return math.inf
        resting_v = mark.low_v - STEADY_OHM_FACTOR * mark.drop_v
        left, at_v_min = np.interp([resting_v, self.v_min], LFP_KNEE_V, LFP_LEFT, right=np.inf)
        return float(left - at_v_min + LFP_LEFT[0])


def _reaches(short_v: float, next_short_v: float) -> bool:
    return short_v <= AT_LIMIT_V or (short_v <= HEADING_V and next_short_v <= 0)
