"""A floor under the capacity: the widest recent net swing of charge. It needs only a current.

Each direction has a running swing, from which the sensor's possible error is subtracted. A gap ends
the swing. The exception is a sweep that resumes after the gap: it soon regains the voltage at which
the last sweep stopped, and goes beyond it.
"""

import numpy as np

from cellgauge.features.landmarks import Landmarks
from cellgauge.features.phases import Mark, Sweep
from cellgauge.health.sensor import Sensor, may_heat
from cellgauge.health.state import State
from cellgauge.units import DAY_S

FLOOR_SHARES = {
    1: 0.98,
    -1: 0.99,
}  # after the sensor's gain, and what a charge loses to side reactions
HEATER_C_RATE, HEATER_SHARES = 0.08, (0.15, 0.5)  # what a heater may take of a cold charge
IDLE_C_RATE, TOP_UP_SHARE = 0.02, 0.15
LEAST_LAYERED_SLOPE_V = 0.35  # over the nominal capacity, of a layered oxide
SENSOR_DOUBT_SIGMAS = 2.5
FADES_PER_CYCLE = 0.006  # an old swing is not what the battery holds now
TURN_SHARE = 0.05  # an untried sensor is not followed through a larger setback

REGAIN_SLOTS = 3
REGAINED_V, BEYOND_V = 0.003, 0.002
RESUMED_CURRENT_TOLERANCE = 0.15
RELAXES_FACTOR, RELAXES_V = 4.0, 0.04
LONGEST_RESUMED_GAP_S = 3 * DAY_S


class Swing(State):
    widest_ah: float = 0.0
    rise_ah: float = 0.0
    rose_from_v: float = 0.0
    fall_ah: float = 0.0
    last: Mark | None = None
    """Where the last sweep ended."""

    def age(self, cycles: float) -> None:
        self.widest_ah *= (1 - FADES_PER_CYCLE) ** cycles

    def add(
        self,
        sweep: Sweep,
        sensor: Sensor,
        size_ah: float,
        at_end: bool,
        landmarks: Landmarks,
        gasses: bool = False,
    ) -> float:
        """Returns the swing that ends with this sweep. `at_end` says that it ended full or empty.

        Current into a battery that rests near full mostly goes to other loads. In a battery that
        `gasses`, an unknown part of every charge is not stored.
        """
        before, last = sweep.gauge.before, sweep.gauge.last
        if self.last and self.last.link == before.link:
            self._move(self.last, before, sensor, size_ah)
        elif self.last and (lost_ah := _resumes(self.last, sweep)) is not None:
            self.rise_ah, self.fall_ah = self.rise_ah - lost_ah, self.fall_ah - lost_ah
        else:
            self.rise_ah = self.fall_ah = 0.0
        self.rose_from_v = (
            min(self.rose_from_v, before.resting_v) if self.rise_ah else before.resting_v
        )
        self._move(before, last, sensor, size_ah)
        self.last = last
        if sweep.way == 1 and may_heat(sweep):
            least_ah, most_ah = (share * sweep.charge_ah for share in HEATER_SHARES)
            heated_ah = HEATER_C_RATE * size_ah * last.hours_since(before)
            self.rise_ah = max(self.rise_ah - min(max(heated_ah, least_ah), most_ah), 0.0)
        if before.resting_v >= landmarks.high_v and before.current_a < IDLE_C_RATE * size_ah:
            self.rise_ah = min(self.rise_ah, TOP_UP_SHARE * size_ah)
        if landmarks.graphite and not landmarks.lfp:  # stored charge must raise the voltage
            shown = (
                TOP_UP_SHARE + max(last.voltage_v - self.rose_from_v, 0.0) / LEAST_LAYERED_SLOPE_V
            )
            self.rise_ah = min(self.rise_ah, shown * size_ah)
        if gasses:
            self.rise_ah = 0.0

        swing_ah = FLOOR_SHARES[sweep.way] * (self.rise_ah if sweep.way == 1 else self.fall_ah)
        self.widest_ah = max(self.widest_ah, swing_ah)
        if at_end:  # the next swing starts here, though a discharge may yet go deeper
            self.rise_ah, self.fall_ah = 0.0, self.fall_ah if sweep.way == -1 else 0.0
        return swing_ah

    def _move(self, start: Mark, end: Mark, sensor: Sensor, size_ah: float) -> None:
        flowed_ah = sensor.flowed_ah(start, end)
        frozen_ah = end.frozen_ah - start.frozen_ah
        if not sensor.is_sound and abs(flowed_ah) > TURN_SHARE * size_ah:
            self.rise_ah = self.rise_ah if flowed_ah > 0 else 0.0
            self.fall_ah = self.fall_ah if flowed_ah < 0 else 0.0
        doubt_ah = SENSOR_DOUBT_SIGMAS * sensor.sd_ah(start, end) + frozen_ah
        surplus_ah = sensor.imbalance * abs(flowed_ah)
        rise_ah, fall_ah = doubt_ah + max(surplus_ah, 0.0), doubt_ah + max(-surplus_ah, 0.0)
        self.rise_ah = max(max(self.rise_ah, 0.0) + flowed_ah - rise_ah, 0.0)
        self.fall_ah = max(max(self.fall_ah, 0.0) - flowed_ah - fall_ah, 0.0)


def _resumes(stopped: Mark, sweep: Sweep) -> float | None:
    """If the sweep goes on from before the gap, the charge that it took to get back there."""
    way, before, last = sweep.way, sweep.gauge.before, sweep.gauge.last
    paused_s = before.time_s - stopped.time_s
    if way * stopped.current_a <= 0 or not 0 <= paused_s <= LONGEST_RESUMED_GAP_S:
        return None
    back_v = way * (stopped.voltage_v - before.resting_v)
    beyond_v = way * (
        last.voltage_v - stopped.voltage_v - last.ohm * (last.current_a - stopped.current_a)
    )
    if back_v > RELAXES_FACTOR * abs(stopped.drop_v) + RELAXES_V or beyond_v < BEYOND_V:
        return None
    track = sweep.gauge.up if way == 1 else sweep.gauge.down
    first = track.where(track.observed_s > before.observed_s)
    voltage_v, current_a = (
        first.voltage_v[::way][:REGAIN_SLOTS],
        first.current_a[::way][:REGAIN_SLOTS],
    )
    change_a = current_a - stopped.current_a
    comparable = (abs(change_a) <= RESUMED_CURRENT_TOLERANCE * abs(stopped.current_a)) | (
        sweep.before_v is not None
    )
    regained = way * (voltage_v - last.ohm * change_a - stopped.voltage_v) >= -REGAINED_V
    if not (slots := np.flatnonzero(comparable & regained)).size:
        return None
    at_ah = first.odometer_ah[::way]
    return float(abs(at_ah[max(slots[0] - 1, 0)] - at_ah[0]))
