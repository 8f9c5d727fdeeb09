"""When the model is fitted.

A fit takes milliseconds, far longer than the rest of a sweep's work.
"""

from cellgauge.features.phases import Charge, Mark, Sweep
from cellgauge.health.state import State
from cellgauge.units import DAY_S

FIRST_FITS = 5
FIRST_DAY_SHARE = 0.03  # a technician's log may be one drive, in many short sweeps
# A fit is due after a sweep of this share of nominal, or after a day that moved this share in all.
DEEP_SHARE, DAILY_SHARE = 0.3, 0.15
# While counts or networks give the capacity, fits are rare. A few more follow unexpected counts.
KEEPS_UP_SHARE, KEEPS_UP_S = 60.0, 7 * DAY_S
MOST_SURPRISES, SURPRISES_PER_DAY = 6.0, 1.0
STANDING_S = 2 * DAY_S


class Schedule(State):
    last: Mark = Mark()
    fits: int = 0
    surprises: float = 0.0
    """The fits that unexpected counts have caused. It falls again as time passes."""

    def is_due(self, sweep: Sweep, nominal_ah: float, breadth: float, after: str) -> bool:
        """A fit is best at the end of a discharge, which shows most. A charger's log has none.

        `breadth` is the lesson's, and `after` is the kind of the sweep before.
        """
        moved, waited_s = self._since(sweep.gauge.last, nominal_ah)
        if self.fits < FIRST_FITS and moved >= breadth / 2:
            return True
        if sweep.gauge.last.observed_s < DAY_S and moved >= FIRST_DAY_SHARE:
            return True
        share = sweep.charge_ah / nominal_ah
        discharge_follows = isinstance(sweep, Charge) and after == "discharge" and moved < 4 * share
        if share >= DEEP_SHARE and not discharge_follows:
            return True
        return waited_s >= DAY_S and moved * waited_s / DAY_S >= DAILY_SHARE

    def is_due_beside_others(self, now: Mark, nominal_ah: float, surprised: bool) -> bool:
        moved, waited_s = self._since(now, nominal_ah)
        if self.fits < FIRST_FITS or moved >= KEEPS_UP_SHARE or waited_s >= KEEPS_UP_S:
            return True
        if surprised := surprised and self._surprises_by(now) < MOST_SURPRISES:
            self.surprises += 1
        return surprised

    def is_due_standing(self, now: Mark) -> bool:
        return now.observed_s - self.last.observed_s >= STANDING_S

    def note(self, now: Mark) -> float:
        """Notes a fit. Returns the hours that were observed since the one before."""
        hours, self.surprises = now.hours_since(self.last), self._surprises_by(now)
        self.last, self.fits = now, self.fits + 1
        return hours

    def _surprises_by(self, now: Mark) -> float:
        days = abs(now.time_s - self.last.time_s) / DAY_S
        return max(self.surprises - SURPRISES_PER_DAY * days, 0.0)

    def _since(self, now: Mark, nominal_ah: float) -> tuple[float, float]:
        return (now.moved_ah - self.last.moved_ah) / nominal_ah, abs(now.time_s - self.last.time_s)
