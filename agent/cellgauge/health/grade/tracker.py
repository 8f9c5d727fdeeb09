"""When a battery is graded, and from what.

- Discharges are preferred to charges. The direction that gives the first grade gives them all.
- A revision that cannot be made is left out: the grade before it stands.
- `unknown` is said once. A grade can still follow it until the first checkpoint has passed.
- A grader that knows only the class shares says `unknown`, unless an earlier grade stands.
"""

from typing import get_args

import numpy as np
from pydantic import Field

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Charge
from cellgauge.health.grade import objections
from cellgauge.health.grade.history import (
    CHECKPOINTS,
    FIRST_GRADED_CYCLE,
    Direction,
    EarlySweeps,
    can_stand_for,
    last_stand_in,
)
from cellgauge.health.grade.indicators import indicators
from cellgauge.health.grade.settings import GraderSettings, model_name
from cellgauge.health.observation import Observation
from cellgauge.health.state import State
from cellgauge.models.bundle import Bundle
from cellgauge.results import GradeResult, Result
from cellgauge.results.grade import GRADES
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH

FIRST = CHECKPOINTS[0]
TOP_UP = 0.1  # of nominal: a first sweep of more is cycle 1, though it starts from storage
DISCHARGE_LAG_CYCLES = 2  # how far behind the charges the discharges are still waited for


class Count(State):
    """A laboratory's cycle number. Each direction has its own, as a log may hold only one."""

    sweeps: int = 0
    cycles: float = 0.0

    def advance(self, share_of_nominal: float, *, full: bool) -> None:
        self.sweeps += 1
        if full:
            self.cycles = max(round(self.cycles), self.cycles > TOP_UP) + 1.0
        else:
            self.cycles += share_of_nominal


class Track(Count):
    """One direction of one battery."""

    history: EarlySweeps | None = None
    rate_c: float | None = None
    """The rate of the last usable sweep. A new protocol changes it at once, and ageing slowly."""
    swept_ah: float | None = None
    """The charge of the same sweep."""
    objection: str | None = None
    """Why the last sweep that was refused could not be used."""


class GradeState(State):
    tracks: dict[Direction, Track] = Field(default_factory=dict)
    direction: Direction | None = None
    """Set by the first grade."""
    checkpoint: int | None = FIRST
    """The next checkpoint that is due. None when grading is over."""
    said_unknown: bool = False
    said_grade: bool = False
    cycles_at_start: float | None = None
    """The age of a replacement battery. The age in the ratings does not apply to it."""


class GradeTracker:
    """Turns a battery's charges and discharges into grades. All that it knows is in `state`."""

    def __init__(self, ratings: Ratings, bundle: Bundle | None, state: GradeState) -> None:
        self._ratings = ratings
        self._bundle = bundle
        self._state = state

    def update(self, observation: Observation) -> list[Result]:
        state = self._state
        if state.checkpoint is None:
            return []
        if (cycles_at_start := state.cycles_at_start) is None:
            cycles_at_start = self._ratings.cycles_at_start or 0.0
        if cycles_at_start > FIRST_GRADED_CYCLE - 1:
            self._move_past(CHECKPOINTS[-1])
            return self._unknown(observation, objections.not_new(cycles_at_start))
        direction: Direction = "charge" if isinstance(observation.sweep, Charge) else "discharge"
        if state.direction not in (None, direction):
            return []
        if (track := state.tracks.get(direction)) is None:
            track = state.tracks[direction] = Track(cycles=cycles_at_start)
        curve = self._record(direction, track, observation)
        if state.direction:
            return self._revise(track, curve, observation)
        return self._first_grade(direction, track, curve, observation)

    def _record(
        self, direction: Direction, track: Track, observation: Observation
    ) -> Floats | None:
        """Count the sweep, and add it to the history if it is usable. Gives its curve then."""
        sweep, nominal_ah = observation.sweep, self._ratings.nominal_ah
        grader = self._grader(direction, FIRST)
        if grader is None or nominal_ah is None:
            track.advance(sweep.charge_ah / (nominal_ah or np.inf), full=observation.whole)
            return None
        window = grader.window
        reading = window.read(observation, nominal_ah, grader.opening, track.swept_ah)
        track.advance(sweep.charge_ah / nominal_ah, full=observation.whole or reading is not None)
        if reading is None:
            track.objection = track.objection or objections.partial(window)
            return None
        if (cycle := int(track.cycles)) < FIRST_GRADED_CYCLE:
            return None
        curve, capacity = reading
        rate_c = sweep.mean_current_a / nominal_ah
        objection = objections.to_conditions(sweep, rate_c, track.rate_c, grader.envelope)
        if track.history is None:
            objection = objection or objections.to_new_cell(
                window, curve, capacity, grader.envelope
            )
        elif track.history.window != window:
            objection = objections.GRADER_CHANGED
        else:
            objection = objection or objections.to_next_cycle(track.history, cycle, capacity)
        if objection:
            track.objection = objection
            return None
        track.history, track.rate_c = track.history or EarlySweeps(window=window), rate_c
        track.swept_ah = sweep.charge_ah
        track.history.add(cycle, capacity, curve)
        return curve

    def _first_grade(
        self, direction: Direction, track: Track, curve: Floats | None, observation: Observation
    ) -> list[Result]:
        state = self._state
        if not self._awaits_discharge(track) and (grade := self._grade(track, curve, observation)):
            state.direction, state.tracks = direction, {direction: track}
            self._move_past(FIRST)
            return self._publish(grade)
        reason = self._reason()
        too_late = track.cycles > last_stand_in(FIRST)
        has_nothing = not any(other.history for other in state.tracks.values())
        if too_late:
            self._move_past(CHECKPOINTS[-1])
        if too_late or reason == objections.NO_GRADER or (has_nothing and track.sweeps >= FIRST):
            return self._unknown(observation, reason)
        return []

    def _revise(self, track: Track, curve: Floats | None, observation: Observation) -> list[Result]:
        grade, checkpoint = self._grade(track, curve, observation), self._state.checkpoint
        if checkpoint and (grade or track.cycles >= last_stand_in(checkpoint)):
            self._move_past(checkpoint)
        return self._publish(grade) if grade else []

    def _publish(self, grade: GradeResult) -> list[Result]:
        if grade.status == "unknown":
            return [] if self._state.said_grade else [grade]
        self._state.said_grade = True
        return [grade]

    def _grade(
        self, track: Track, curve: Floats | None, observation: Observation
    ) -> GradeResult | None:
        """The grade, if one is due and this sweep can give it."""
        bundle, history, checkpoint = self._bundle, track.history, self._state.checkpoint
        if not (bundle and history and checkpoint and can_stand_for(checkpoint, int(track.cycles))):
            return None
        grader = self._grader(history.window.direction, checkpoint)
        if grader is None or grader.window != history.window:
            return None
        population, direction = grader.population, history.window.direction
        result = GradeResult(
            time_s=observation.sweep.end_s,
            status="unknown",
            method=grader.method,
            model=bundle.label,
            cycle=int(track.cycles),
            population=population.description,
            low_below_cycles=population.low_below_cycles,
            high_above_cycles=population.high_above_cycles,
            informative=False,
        )
        if self._is_worn_out(observation) and track.cycles < (population.low_below_cycles or 0):
            probabilities, result.method = np.array([1.0, 0.0, 0.0]), "end-of-life"
        elif curve is None or not history.reaches(checkpoint):
            return None
        elif not grader.informative:
            result.reason = self._why_uninformative(direction, checkpoint)
            return result
        else:
            values = indicators(history, curve)
            network = bundle.load(model_name(direction, checkpoint))  # needed once in a life
            probabilities = network([[getattr(values, name) for name in grader.indicators]])[0]
        result.status, result.informative = "ok", True
        result.grade = GRADES[int(np.argmax(probabilities / population.shares))]
        result.probabilities = dict(zip(GRADES, probabilities.round(7).tolist(), strict=True))
        result.recheck = grader.recheck.flags(probabilities)
        return result

    def _why_uninformative(self, direction: Direction, checkpoint: int) -> str:
        def informative(direction: Direction) -> list[int]:
            graders = {cycle: self._grader(direction, cycle) for cycle in CHECKPOINTS}
            return [cycle for cycle, grader in graders.items() if grader and grader.informative]

        later = next((cycle for cycle in informative(direction) if cycle > checkpoint), None)
        by_discharges = direction == "charge" and bool(informative("discharge"))
        return objections.uninformative(direction, later, by_discharges=by_discharges)

    def _is_worn_out(self, observation: Observation) -> bool:
        """A cell past its end of life needs no grader, and no grader has seen one."""
        limit_ah = EOL_SOH * (self._ratings.nominal_ah or 0)
        readings = (observation.measured, observation.fused)
        return observation.whole and all(
            r and r.capacity_ah + 2 * r.sd_ah < limit_ah for r in readings
        )

    def _awaits_discharge(self, track: Track) -> bool:
        discharges = self._state.tracks.get("discharge")
        if discharges is None or discharges is track or discharges.history is None:
            return False
        return track.cycles - discharges.history.cycles[-1] <= DISCHARGE_LAG_CYCLES

    def _reason(self) -> str:
        graders = {d: grader for d in get_args(Direction) if (grader := self._grader(d, FIRST))}
        for direction in graders:
            if (track := self._state.tracks.get(direction)) and track.objection:
                return track.objection
        if not graders:
            return objections.NO_GRADER
        if seen := [direction for direction in graders if direction in self._state.tracks]:
            return objections.partial(graders[seen[0]].window)
        return objections.unseen(next(iter(graders)))

    def _unknown(self, observation: Observation, reason: str) -> list[Result]:
        if self._state.said_unknown:
            return []
        self._state.said_unknown = True
        return [GradeResult(time_s=observation.sweep.end_s, status="unknown", reason=reason)]

    def _move_past(self, checkpoint: int) -> None:
        state = self._state
        state.checkpoint = next((later for later in CHECKPOINTS if later > checkpoint), None)
        if state.checkpoint is None:
            state.tracks = {}

    def _grader(self, direction: Direction, checkpoint: int) -> GraderSettings | None:
        name = model_name(direction, checkpoint)
        if self._bundle is None or name not in self._bundle:
            return None
        return self._bundle.settings(name, GraderSettings)
