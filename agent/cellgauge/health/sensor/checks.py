"""Corrects a count for the sensor's known fault, and says how far off it may still be.

Charge that really flows moves the voltage. So each fit of the cell model also measures the sensor's
faults. A fault is reported if the fit clearly needs it, and if it is large enough to matter.
"""

import math
from itertools import product, starmap
from operator import mul
from typing import NamedTuple

import numpy as np

from cellgauge.features.phases import Mark, Sweep
from cellgauge.features.sampling import HEATER_CELSIUS
from cellgauge.health.sensor.alerts import describe, describe_dropouts, describe_fault
from cellgauge.health.sensor.state import (
    CHARGE_IMBALANCE,
    CURRENT_OFFSET,
    DEAD_BAND,
    DIVERTED,
    SENSOR_FAULT_CODES,
    Fault,
    SensorState,
)
from cellgauge.samples import Floats
from cellgauge.units import DAY_S, HOUR_S

# Each array has a value for each of SENSOR_FAULT_CODES.
HEATER = SENSOR_FAULT_CODES.index(DIVERTED)
SOUND_SD = np.array([0.001, 0.001, 0.003, 0.006])
LEAST_SD = np.array([0.0003, 0.0003, 0.002, 0.003])  # windows overlap, and the fit errs alike
FAULT_WANDER = 0.15  # of a fault, from one fit to the next
FAULT_SIGMAS = 4.0  # standard deviations
FAULTY_SD = np.array([0.015, 0.015, 0.08, 0.05])
LEAST_FAULTS = np.array([0.0028, 0.0012, 0.025, 0.06])
LEAST_EFFECT_SHARE = 0.04  # of nominal, within one window
FAULT_CLEARS_AT = 0.5  # of what matters
SUSPECT_ODDS = 1.0  # in natural logarithms: with these, a fault gets a fit of its own
LASTS_WINDOWS, OBVIOUS_MISFIT = 1.5, 20.0
UNSTEADY = {DEAD_BAND: 0.3}  # of a fault: what a dead band hides changes by the hour
UNPROVEN = 0.25  # of a fault that has not yet outlasted a window, and so may have been one event
UNSEEN_SHARE = 0.1  # of nominal: the most that a fault may have hidden in a window that balances
FAULT_ODDS = 0.02

NEVER_ZERO_SD = 0.008  # of the offset: a day with no zero is odd in itself
READS_ZERO = 0.03  # of the time: such a sensor has no offset
ZEROED_SD = 0.0004
BALANCES_SHARE = 0.3  # of nominal
UNTRIED_H = 4.0  # a shorter count cannot be far off
BRIDGED_SD = 0.003  # of nominal, for each gap across which the voltage only relaxed
DROPPED_SD = 0.2  # of what is filled in
NOTABLE_SD, UNUSABLE_SD = 0.008, 0.06  # of nominal
DROPOUTS_LAST_SHARE = 4.0  # of nominal moved, for which they are remembered

_UNFITTED = np.diag(SOUND_SD**2).ravel().tolist()

Belief = tuple[Floats, Floats]
"""The faults' mean and covariance."""


class SensorFit(NamedTuple):
    """What the fit of one window found of the sensor."""

    faults: Belief
    exposure: Floats
    refilled: float
    """The share of nominal that was drawn, and put back."""
    new_share: float
    """The share of the window that is new since the last fit."""
    misfit_saved: float
    """How much a rival belief lowered the misfit."""
    beats_lost_counts: bool
    """Whether that belief explains the window better than single lost counts do."""


class Sensor:
    def __init__(self, state: SensorState, size_ah: float) -> None:
        self._state, self._size_ah = state, size_ah

    @property
    def fault(self) -> Fault | None:
        return self._state.fault

    @property
    def has_balanced(self) -> bool:
        """Whether charge in and out have once agreed, as they are now corrected."""
        return self._state.balanced or self.fault is not None

    @property
    def is_sound(self) -> bool:
        return self._state.tried and self.fault in (None, CURRENT_OFFSET)

    @property
    def imbalance(self) -> float:
        """The share by which charges count more than discharges, for no known reason."""
        return self._state.errors[-1] if self.fault == CHARGE_IMBALANCE else 0.0

    def belief(self, exposure: Floats) -> Belief:
        """The prior for a window with that exposure to each fault.

        Only a confirmed fault carries over.
        """
        state, mean, sd = self._state, np.zeros(len(SENSOR_FAULT_CODES)), SOUND_SD.copy()
        if state.fault:
            index = SENSOR_FAULT_CODES.index(state.fault)
            mean[index] = state.errors[index]
            sd[index] = math.hypot(sd[index], FAULT_WANDER * mean[index])
        return _given_zero_readings(mean, np.diag(sd**2), exposure)

    def rival_beliefs(self, exposure: Floats, found: Belief) -> list[Belief]:
        """Other priors that are worth a fit, the likeliest first.

        There is one for each fault that the `found` errors point to. If the sensor is faulty, one
        more says that it is sound again.
        """
        mean, _ = self.belief(exposure)
        variance, if_faulty = found[1].diagonal(), self._variance_if_faulty(exposure, found)
        pull = (found[0] - mean) / variance
        odds = (pull**2 * (if_faulty - variance) + np.log(if_faulty / FAULTY_SD**2)) / 2
        order = np.lexsort(
            (-odds, [fault != self._state.suspected for fault in SENSOR_FAULT_CODES])
        )
        suspects = np.eye(len(SENSOR_FAULT_CODES))[order[odds[order] > SUSPECT_ODDS]]
        sds = [np.where(alone, FAULTY_SD, SOUND_SD) for alone in suspects]
        if self.fault:
            sds.append(SOUND_SD)
        return [_given_zero_readings(0 * mean, np.diag(sd**2), exposure) for sd in sds]

    def take(self, sensor_fit: SensorFit) -> None:
        state, (errors, covariance), exposure = self._state, sensor_fit.faults, sensor_fit.exposure
        if_faulty = self._variance_if_faulty(exposure, sensor_fit.faults)
        if_faulty[0] = 0.0 if _reads_zero(exposure) else if_faulty[0]
        # A fault that the window could not have shown may still be there.
        unseen = np.diag(LEAST_SD**2 + FAULT_ODDS * if_faulty)
        state.errors, state.covariance = errors.tolist(), (covariance + unseen).ravel().tolist()
        state.tried, fault = True, self._worst(sensor_fit)
        if fault:
            self._suspect(fault, sensor_fit)
        else:
            state.fault = None
            state.suspected_for = max(state.suspected_for - sensor_fit.new_share, 0.0)
            state.suspected = state.suspected if state.suspected_for else None
            shown = np.sqrt(if_faulty) @ exposure < UNSEEN_SHARE
            state.balanced |= bool(sensor_fit.refilled > BALANCES_SHARE and shown)
        state.offset_a = state.errors[0] * self._size_ah if state.fault == CURRENT_OFFSET else 0.0

    def _worst(self, sensor_fit: SensorFit) -> Fault | None:
        errors, covariance = sensor_fit.faults
        least = np.maximum(LEAST_FAULTS, FAULT_SIGMAS * np.sqrt(covariance.diagonal()))
        sizes = abs(errors) * np.minimum(1 / least, sensor_fit.exposure / LEAST_EFFECT_SHARE)
        sizes[HEATER] = sizes[HEATER] if errors[HEATER] > 0 else 0.0  # none gives charge
        if self.fault:
            known = SENSOR_FAULT_CODES.index(self.fault)
            sizes[known] = abs(errors[known]) / LEAST_FAULTS[known] / FAULT_CLEARS_AT
        return SENSOR_FAULT_CODES[int(sizes.argmax())] if sizes.max() > 1 else None

    def _suspect(self, fault: Fault, sensor_fit: SensorFit) -> None:
        """Confirms a fault once it has outlasted a window, or sooner if it is obvious.

        One event, such as a lost sample, also looks like a fault while it is in the window. An
        obvious fault was there from the start, or is steadier than any single event.
        """
        state = self._state
        lasted = state.suspected_for if fault == state.suspected else 0.0
        state.suspected = fault
        state.suspected_for = min(lasted + sensor_fit.new_share, LASTS_WINDOWS)
        steady = (
            sensor_fit.beats_lost_counts and lasted > 0 and state.suspected_for >= LASTS_WINDOWS / 2
        )
        obvious = sensor_fit.misfit_saved > OBVIOUS_MISFIT and (steady or not state.balanced)
        if obvious or state.suspected_for >= LASTS_WINDOWS:
            state.fault = fault

    def _variance_if_faulty(self, exposure: Floats, found: Belief) -> Floats:
        """The variance that each fault would have, had the fit's prior allowed for it."""
        expected = self.belief(exposure)[1].diagonal()
        information = np.maximum(1 / found[1].diagonal() - 1 / expected, 0.0)
        return 1 / (information + 1 / FAULTY_SD**2)

    def clear_suspicion(self) -> bool:
        """Drops a suspected fault, as a sudden change of the battery explains it.

        Returns False if the sensor has never balanced: its fault may just as well explain that
        change.
        """
        state = self._state
        if state.suspected and not state.fault:
            if not state.balanced:
                return False
            state.errors = [0.0] * len(SENSOR_FAULT_CODES)
            state.suspected = None
            state.suspected_for = 0.0
        return True

    def watch(self, sweep: Sweep) -> None:
        state, before, last = self._state, sweep.gauge.before, sweep.gauge.last
        dropped_ah = abs(last.dropped_ah - before.dropped_ah)
        kept = math.exp(-sweep.charge_ah / (DROPOUTS_LAST_SHARE * self._size_ah))
        state.dropped_ah = kept * state.dropped_ah + dropped_ah
        state.moved_ah = kept * state.moved_ah + dropped_ah + sweep.charge_ah
        state.tried |= bool(last.zero_s)

    def flowed_ah(self, start: Mark, end: Mark) -> float:
        """The net charge, corrected for a confirmed fault. A smaller error may be the fit's own."""
        state, flowed_ah = self._state, end.read_ah_since(start)
        if state.fault and state.fault != CHARGE_IMBALANCE:
            fault = SENSOR_FAULT_CODES.index(state.fault)
            flowed_ah -= state.errors[fault] * self._size_ah * _exposure_h(start, end)[fault]
        return flowed_ah

    def sd_ah(self, start: Mark, end: Mark) -> float:
        """The standard deviation of `flowed_ah`."""
        bridged = BRIDGED_SD * math.sqrt(max(end.bridged - start.bridged, 0.0))
        random_ah = self._size_ah * bridged, *_sampling_sd_ah(start, end)
        return math.hypot(self.bias_ah(start, end), *random_ah)

    def bias_ah(self, start: Mark, end: Mark) -> float:
        """The part of `sd_ah` that comes from the faults, and so repeats in similar counts."""
        state, exposure_h = self._state, _exposure_h(start, end)
        pairs = product(exposure_h, repeat=2)  # in plain Python, as this runs often
        covariance = state.covariance or _UNFITTED
        variance = sum(map(mul, covariance, starmap(mul, pairs)))
        if not state.tried:
            never_zero_sd = NEVER_ZERO_SD * min(end.observed_s / DAY_S, 1.0) ** 2
            variance += (never_zero_sd * exposure_h[0]) ** 2
        left_in = list(map(mul, state.errors, exposure_h))
        if excused := state.fault or (state.suspected if state.balanced else None):
            unproven = UNPROVEN if state.fault and state.suspected_for < LASTS_WINDOWS else 0.0
            left_in[SENSOR_FAULT_CODES.index(excused)] *= max(UNSTEADY.get(excused, 0.0), unproven)
        return self._size_ah * math.sqrt(max(variance, 0.0) + sum(left_in) ** 2)

    def is_untried(self, start: Mark, end: Mark) -> bool:
        return not self.has_balanced and end.hours_since(start) > UNTRIED_H

    def complaint(self, start: Mark, end: Mark) -> str | None:
        """Why a count between these is of no use, if so."""
        if (sd_ah := self.sd_ah(start, end)) <= UNUSABLE_SD * self._size_ah:
            return None
        return self.caveat(start, end) or (
            f"the current sensor may be {sd_ah:.3g} Ah off over these "
            f"{end.hours_since(start):.0f} h"
        )

    def caveat(self, start: Mark, end: Mark) -> str | None:
        """What is poor about the samples between these, if anything."""
        aliased_ah, untimed_ah, dropped_ah = sds_ah = _sampling_sd_ah(start, end)
        if max(sds_ah) < NOTABLE_SD * self._size_ah:
            return describe_fault(self._state, self._size_ah) if self.fault else None
        if dropped_ah == max(sds_ah):
            return describe_dropouts(self._state, self._size_ah)
        if aliased_ah >= untimed_ah / 2:
            return (
                f"at an interval of {end.interval_s:.0f} s, the samples miss this current's bursts "
                "or ripple: sample more often, or send its mean"
            )
        return (
            f"the current steps unseen within an interval of up to {end.interval_s:.0f} s: send a "
            "sample at least every minute, also while nothing changes"
        )

    def alerts(self) -> dict[str, str | None]:
        return describe(self._state, self._size_ah)


def may_heat(charge: Sweep) -> bool:
    """Whether a heater may have run. It warms the battery, so the start counts too."""
    known_c = charge.temperature_c
    return known_c is not None and min(known_c, charge.gauge.before.temperature_c) < HEATER_CELSIUS


def _reads_zero(exposure: Floats) -> bool:
    hours, zero_h = exposure[:2]
    return zero_h > READS_ZERO * hours


def _given_zero_readings(mean: Floats, covariance: Floats, exposure: Floats) -> Belief:
    if not _reads_zero(exposure):
        return mean, covariance
    gain = covariance[0] / (covariance[0, 0] + ZEROED_SD**2)
    return mean - gain * mean[0], covariance - np.outer(gain, covariance[0])


def _exposure_h(start: Mark, end: Mark) -> tuple[float, ...]:
    """For how long each fault acted. An imbalance is no error of either count alone."""
    return (
        (end.observed_s - start.observed_s) / HOUR_S,
        (end.zero_s - start.zero_s) / HOUR_S,
        (end.heating_s - start.heating_s) / HOUR_S,
        0.0,
    )


def _sampling_sd_ah(start: Mark, end: Mark) -> tuple[float, float, float]:
    return (
        math.sqrt(max(end.aliased_ah2 - start.aliased_ah2, 0.0)),
        math.sqrt(max(end.untimed_ah2 - start.untimed_ah2, 0.0)),
        DROPPED_SD * abs(end.dropped_ah - start.dropped_ah),
    )
