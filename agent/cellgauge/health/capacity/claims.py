"""What others say of the capacity: a user's measurement, a new battery's label, and the BMS.

Each claim sets the level once. A label or a BMS may be plain wrong, so it counts only as far as the
battery's own voltage agrees with it.
"""

import math
from collections.abc import Iterator
from datetime import UTC, date, datetime, time
from typing import NamedTuple

from cellgauge.config.battery import Ratings
from cellgauge.health.capacity.state import CapacityState
from cellgauge.health.observation import CapacityReading
from cellgauge.results.capacity import Basis
from cellgauge.units import DAY_S, YEAR_DAYS, is_unix

MEASUREMENT_CONTRADICTED = "measurement_contradicted"
CONTRADICTION = (
    "contradicts the charge that the battery has moved, so it was not used: check the figure, the "
    "test, and the current sensor's gain"
)

# Shares of the capacity.
MEASURED_SD = 0.008
LABEL_SOH, LABEL_SD = 1.01, 0.03
FADE_PER_YEAR, FADE_PER_CYCLE = 0.02, 1.5e-4  # typical, and as unsure as they are large
VAGUEST_LABEL_SD = 0.06
BMS_SD, FLOOR_SD = 0.04, 0.03
GAIN_SD = 0.005  # of a good shunt: no reading of ours can reveal it
CONTRADICTS_SIGMAS = 3.5
PRIOR_CHANCE_TRUE = 0.8  # that a claim is true, before it is compared with the voltage
WRONG_CLAIMS_SPAN = 0.6  # of nominal


class Claim(NamedTuple):
    basis: Basis
    capacity_ah: float
    sd_ah: float
    earlier: float = 0.0
    """When the claim holds: 0 is now, and 1 is at the first sample."""

    def contradicts(self, own: CapacityReading) -> bool:
        sd_ah = math.hypot(self.sd_ah, own.sd_ah, GAIN_SD * own.capacity_ah)
        return abs(self.capacity_ah - own.capacity_ah) > CONTRADICTS_SIGMAS * sd_ah

    def is_below(self, floor_ah: float) -> bool:
        floor = CapacityReading(floor_ah, FLOOR_SD * floor_ah)
        return self.capacity_ah < floor_ah and self.contradicts(floor)

    def weighed_against(self, own: CapacityReading | None, nominal_ah: float) -> "Claim":
        """Widens the error, so that the claim counts only as far as it is likely to be true."""
        if own is None:
            return self
        variance = self.sd_ah**2 + own.sd_ah**2
        # Student's t with 4 degrees of freedom, as a guess errs widely now and then.
        density = 3 / 8 * (1 + (self.capacity_ah - own.capacity_ah) ** 2 / variance / 4) ** -2.5
        true = PRIOR_CHANCE_TRUE * density / math.sqrt(variance)
        chance_true = max(
            true / (true + (1 - PRIOR_CHANCE_TRUE) / (WRONG_CLAIMS_SPAN * nominal_ah)), 1e-6
        )
        return self._replace(sd_ah=math.sqrt(variance / chance_true - own.sd_ah**2))


class Measurement(NamedTuple):
    """A capacity that a user has measured."""

    capacity_ah: float
    at_s: float | None = None
    """None for when the battery was first seen."""
    sd: float = MEASURED_SD

    def claim(self, since_s: float, now_s: float) -> Claim:
        """A measurement from before the first sample is reduced by the typical fade since."""
        at_s = since_s if self.at_s is None else self.at_s
        fade = FADE_PER_YEAR * max(since_s - at_s, 0.0) / DAY_S / YEAR_DAYS
        capacity_ah = self.capacity_ah * math.exp(-fade)
        earlier = min(max((now_s - at_s) / max(now_s - since_s, 1.0), 0.0), 1.0)
        return Claim("measured", capacity_ah, math.hypot(self.sd, fade) * capacity_ah, earlier)


def current_claims(
    ratings: Ratings, state: CapacityState, since_s: float, can_check: bool
) -> Iterator[tuple[str, Claim]]:
    """Each claim, with a text that changes when the claim does.

    The BMS's claim counts only where the voltage `can_check` it.
    """
    assert ratings.nominal_ah
    assert state.time_s is not None
    if not state.replacements:  # the config speaks of the first battery
        if measured := _measured(ratings, state.time_s):
            said = f"{ratings.measured_ah} {ratings.measured_on}"
            yield said, measured.claim(since_s, state.time_s)
        if state.guessed and not state.episode and (label := _label(ratings, since_s)):
            yield "label", label
    if state.guessed and can_check and (bms_ah := state.bms.claim_ah(ratings.nominal_ah)):
        yield "soc", Claim("bms", bms_ah, BMS_SD * bms_ah)


def is_awaited(ratings: Ratings, now_s: float | None) -> bool:
    """Whether the config has a measurement whose day the samples have not reached."""
    return bool(ratings.measured_ah and now_s is not None and not _measured(ratings, now_s))


def _measured(ratings: Ratings, now_s: float) -> Measurement | None:
    """The config's measurement. None until its day has come."""
    at_s = _noon_s(ratings.measured_on) if ratings.measured_on and is_unix(now_s) else None
    if ratings.measured_ah is None or (at_s and at_s - DAY_S / 2 > now_s):
        return None
    return Measurement(ratings.measured_ah, at_s)


def _label(ratings: Ratings, since_s: float) -> Claim | None:
    """The rating, if the battery is known to have been nearly new when it was first seen."""
    dated = ratings.in_service and is_unix(since_s)
    if not (dated or ratings.cycles_at_start is not None) or not ratings.nominal_ah:
        return None
    fade = FADE_PER_CYCLE * (ratings.cycles_at_start or 0.0)
    if dated and ratings.in_service:
        fade += FADE_PER_YEAR * max(since_s - _noon_s(ratings.in_service), 0.0) / DAY_S / YEAR_DAYS
    if (sd := math.hypot(LABEL_SD, fade)) > VAGUEST_LABEL_SD:
        return None
    return Claim("new", (LABEL_SOH - fade) * ratings.nominal_ah, sd * ratings.nominal_ah, 1.0)


def _noon_s(day: date) -> float:
    return datetime.combine(day, time(12), UTC).timestamp()
