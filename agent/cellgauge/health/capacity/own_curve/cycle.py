"""What the kernels' tracks do not hold of the recent past: where full was, the rests, the cold."""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from cellgauge.features.phases import Mark, Sweep, Track
from cellgauge.health.capacity.cold import Chill
from cellgauge.health.capacity.counting import Anchor
from cellgauge.health.capacity.own_curve.curve import Fulls, Pass
from cellgauge.health.capacity.own_curve.reshaping import Reshaping
from cellgauge.health.state import State
from cellgauge.units import DAY_S

RECENT_S = 7 * DAY_S
RESTED_S, RESTS_KEPT = 900.0, 4
MILESTONES = 3  # with no full to measure from, older passes have drifted
# Of nominal, in charge moved.
MILESTONE_SHARE = 0.2
FULL_LASTS_SHARE = 4.0


class Side(NamedTuple):
    """The conditions of the latest sweep in one direction."""

    temperature_c: float | None = None
    chill: Chill = Chill()


class Counted(NamedTuple):
    """A count, in shares of nominal, and the observed time at which it was empty."""

    empty_s: float = -1.0
    soh: float = 0.0
    cold_sd: float = 0.0
    unreached_sd: float = 0.0


class Passes(NamedTuple):
    down: Pass
    up: Pass
    rests: Pass
    """Their `rate_c` holds the direction of the current before each."""


class Cycle(State):
    fulls: list[Anchor] = Field(default_factory=list)
    """The last two."""
    rests: list[Mark] = Field(default_factory=list)
    up: Side = Side()
    down: Side = Side()
    milestones: list[tuple[float, float]] = Field(default_factory=list)
    """Observed time and charge moved, at the start of the last few sweeps of some size."""
    miscounted_s: float = -1.0
    """The observed time at which the voltage last belied the count. Earlier passes are adrift."""
    read_at_ah: float = 0.0
    """The charge moved in all, at the last reading."""
    discharged: Counted = Counted()
    reshaping: Reshaping = Field(default_factory=Reshaping)

    def add(
        self, sweep: Sweep, chill: Chill, started: Anchor, ended: Anchor, nominal_ah: float
    ) -> None:
        """`started` and `ended` are the anchors to either side of the sweep."""
        before, last = sweep.gauge.before, sweep.gauge.last
        if sweep.way == 1:
            self.up = Side(sweep.temperature_c, chill)
        else:
            self.down = Side(sweep.temperature_c, chill)
        moved_ah = before.moved_ah - self.milestones[-1][1] if self.milestones else np.inf
        if moved_ah > MILESTONE_SHARE * nominal_ah:
            kept = self.milestones[1 - MILESTONES :]
            self.milestones = [*kept, (before.observed_s, before.moved_ah)]
        if before.rested_s >= RESTED_S:
            self.rests = [*self.rests[1 - RESTS_KEPT :], before]

        self.fulls = [full for full in self.fulls if full.mark and full.mark.link == last.link]
        self._note_full(started, last, moved_on=bool(self.fulls) and self.fulls[-1].left)
        self._note_full(ended, last, moved_on=True)
        latest = self.fulls[-1].mark if self.fulls else None
        if latest and last.moved_ah - latest.moved_ah > FULL_LASTS_SHARE * nominal_ah:
            self.fulls = []
        if started.mark and not ended.mark:
            self.fulls, self.miscounted_s = [], last.observed_s

    def passes(self, sweep: Sweep, nominal_ah: float, soh: float) -> Passes:
        """The latest of each, measured from the nearest full if there is one."""
        gauge, since_s = sweep.gauge, self._since_s(sweep)
        fulls = self._fulls(sweep, soh * nominal_ah)
        rests = self._rests(gauge.last.link, nominal_ah)
        return Passes(
            Pass.of(gauge.down, since_s, fulls, nominal_ah),
            Pass.of(gauge.up, since_s, Fulls.one(fulls.last_ah), nominal_ah),
            Pass.of(rests, since_s, Fulls.one(fulls.last_ah), nominal_ah),
        )

    def pass_up(self, sweep: Sweep, nominal_ah: float, soh: float) -> Pass:
        full = Fulls.one(self._fulls(sweep, soh * nominal_ah).last_ah)
        return Pass.of(sweep.gauge.up, self._since_s(sweep), full, nominal_ah)

    def _fulls(self, sweep: Sweep, capacity_ah: float) -> Fulls:
        """With none, the present stands in."""
        tops = [
            (mark.odometer_ah + (full.short.guess + full.chill.loss) * capacity_ah, mark.observed_s)
            for full in self.fulls
            if (mark := full.mark)
        ]
        return Fulls(tops[0][0], *tops[-1]) if tops else Fulls.one(sweep.gauge.last.odometer_ah)

    def _since_s(self, sweep: Sweep) -> float:
        """The observed time before which passes are too old, or adrift."""
        marks = [full.mark for full in self.fulls if full.mark]
        since_s = max(sweep.gauge.last.observed_s - RECENT_S, self.miscounted_s)
        if len(marks) == 2:
            since_s = max(since_s, marks[0].observed_s)
        elif not marks and len(self.milestones) == MILESTONES:
            since_s = max(since_s, self.milestones[0][0])
        return since_s + 1

    def _note_full(self, anchor: Anchor, last: Mark, moved_on: bool) -> None:
        """Unless the battery has `moved_on`, it is still the same visit to full."""
        if anchor.at != "full" or not anchor.mark or anchor.mark.link != last.link:
            return
        known = self.fulls[-1].mark if self.fulls else None
        is_new = moved_on and not (known and known.observed_s == anchor.mark.observed_s)
        self.fulls = [*(self.fulls[-1:] if is_new else self.fulls[:-1]), anchor]

    def _rests(self, link: float, nominal_ah: float) -> Track:
        rows = [
            (rest.odometer_ah, rest.voltage_v, rest.way * nominal_ah, 0.0, rest.observed_s)
            for rest in self.rests
            if rest.link == link
        ]
        return Track(*np.array(rows).reshape(-1, len(Track._fields)).T)
