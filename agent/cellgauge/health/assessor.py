"""Hands each phase of one battery to the trackers, and keeps their memories in step."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, model_validator

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Charge, Discharge, Faults, Heat, Phase, Totals
from cellgauge.health import faults
from cellgauge.health.alerts import AlertState
from cellgauge.health.capacity.claims import Measurement
from cellgauge.health.capacity.episodes import Transition
from cellgauge.health.capacity.model.sisters import Lesson
from cellgauge.health.capacity.tracker import CapacityState, CapacityTracker
from cellgauge.health.cells import CellsState, CellsTracker, heat, migration
from cellgauge.health.cells.course import Course
from cellgauge.health.grade import GradeState, GradeTracker
from cellgauge.health.state import State
from cellgauge.health.trajectory import TrajectoryState, TrajectoryTracker
from cellgauge.health.usage import UsageState, daily
from cellgauge.health.verdict.publisher import VerdictState
from cellgauge.models.bundle import Bundle
from cellgauge.results import CapacityResult, GradeResult, RestResult, Result

SEEN_REPLACED = (
    "the capacity rose by more than a rest can give back, so this counts as a new battery: its "
    "age, grade and forecast start again"
)
TOLD_REPLACED = "the battery was replaced: its age, grade and forecast start again"
UNDONE = (
    "the earlier capacity is back, so the battery was not replaced: its age, grade and forecast "
    "are restored. If two batteries swap ids, give each a fixed one"
)


class Prognosis(State):
    """What is set aside while a sudden change of capacity may yet prove to be passing."""

    grade: GradeState
    trajectory: TrajectoryState
    usage: UsageState


class Memory(State):
    """All that is remembered above the kernels."""

    seq: int = 0
    faults: AlertState = Field(default_factory=AlertState)
    alerts: AlertState = Field(default_factory=AlertState)
    capacity: CapacityState = Field(default_factory=CapacityState)
    cells: CellsState = Field(default_factory=CellsState)
    grade: GradeState = Field(default_factory=GradeState)
    trajectory: TrajectoryState = Field(default_factory=TrajectoryState)
    usage: UsageState = Field(default_factory=UsageState)
    verdict: VerdictState = Field(default_factory=VerdictState)
    rest: RestResult | None = None
    """The last rest, held for the next sweep's observation."""
    set_aside: bytes | None = None

    @model_validator(mode="before")
    @classmethod
    def _open_older_snapshot(cls, saved: Any) -> Any:
        return migration.upgraded(saved)


class Assessor:
    """All its state is in `memory`, so a new assessor with that memory goes on identically."""

    def __init__(
        self, ratings: Ratings, bundle: Bundle | None, memory: Memory, sisters: Lesson | None = None
    ) -> None:
        self.memory = memory
        self._ratings, self._bundle, self._sisters = ratings, bundle, sisters
        self._start_trackers()

    @property
    def offset_a(self) -> float:
        """The current sensor's offset, as far as it is known."""
        return self._capacity.offset_a

    @property
    def is_lfp(self) -> bool | None:
        return self._capacity.is_lfp

    @property
    def lesson(self) -> Lesson | None:
        return None if self._fault else self._capacity.lesson

    @property
    def cell_course(self) -> Course | None:
        return self._cells.course

    def assess(self, phase: Phase) -> list[Result]:
        match phase:
            case Charge() | Discharge():
                return self._cells.fill(self._assess_sweep(phase))
            case Totals():
                return self._cells.fill(self._assess_day(phase))
            case Faults():
                return self._assess_faults(phase)
            case Heat():
                return self._alert(heat.describe(phase, self._ratings), phase.time_s)
            case _:
                self.memory.rest = phase.model_copy()
                return [phase]

    def restate(self, time_s: float) -> list[Result]:
        if fault := self._fault:
            return [self._capacity.unknown(fault, time_s)]
        capacity = self._capacity.restate(time_s)
        return self._cells.fill([capacity, *self._forecast(capacity, at_once=True)])

    def measured(self, measurement: Measurement, time_s: float) -> float | None:
        return self._capacity.measured(measurement, time_s)

    def replaced(self, time_s: float) -> list[Result]:
        self._capacity.replaced(time_s)
        self.memory.set_aside = self.memory.rest = None
        was_graded = self.memory.grade.said_grade
        results = self._start_again(TOLD_REPLACED, 0, time_s)
        if was_graded:  # or a broker would go on retaining the old battery's
            results.append(GradeResult(time_s=time_s, status="unknown", reason=TOLD_REPLACED))
        return results + self.restate(time_s)

    @property
    def _fault(self) -> str | None:
        return next(iter(self.memory.faults.active.values()), None)

    def _start_again(self, message: str, cycles: int, time_s: float) -> list[Result]:
        """Resets the trackers for a new battery, which has run so many cycles."""
        memory = self.memory
        results = memory.alerts.clear(time_s)
        results += memory.alerts.notice("battery_replaced", message, time_s)
        memory.cells = CellsState()
        memory.grade = GradeState(cycles_at_start=cycles)
        memory.trajectory = TrajectoryState(replacement=True)
        memory.usage.forget_resistance()
        self._start_trackers()
        return results

    def _start_trackers(self) -> None:
        ratings, bundle, memory = self._ratings, self._bundle, self.memory
        self._capacity = CapacityTracker(ratings, bundle, memory.capacity, self._sisters)
        self._cells = CellsTracker(ratings, memory.cells, memory.alerts, self._capacity)
        self._grade = GradeTracker(ratings, bundle, memory.grade)
        self._trajectory = TrajectoryTracker(ratings, bundle, memory.trajectory)

    def _assess_day(self, day: Totals) -> list[Result]:
        memory = self.memory
        results: list[Result] = [daily(day, self._ratings, memory.usage, memory.capacity.cell)]
        if memory.faults.active:
            return results
        capacity, alerts = self._capacity.watch(day)
        if capacity:
            results += [capacity, *self._forecast(capacity)]
        return results + self._alert(alerts | self._cells.watch(day), day.time_s)

    def _assess_faults(self, found: Faults) -> list[Result]:
        memory, results = self.memory, []
        for code, message in faults.describe(found, self._ratings).items():
            results += memory.faults.set(code, message, found.time_s)
        if found.frozen and faults.FROZEN not in memory.alerts.active:
            results += memory.alerts.notice(faults.FROZEN, faults.FROZEN_MESSAGE, found.time_s)
        return results

    def _assess_sweep(self, sweep: Charge | Discharge) -> list[Result]:
        memory, time_s = self.memory, sweep.end_s
        results: list[Result] = [sweep.features] if isinstance(sweep, Charge) else []
        oversized = faults.describe_size(sweep, self._ratings)
        results += memory.faults.set(faults.OVERSIZED_SWEEP, oversized, time_s)
        fault = self._fault
        capacity = self._capacity.update(sweep, fault)
        if capacity.result:
            results.append(capacity.result)
        if fault:
            return results
        results += memory.alerts.pass_a_sweep(time_s)
        results += self._follow_transition(capacity.transition, time_s)
        results += self._alert(capacity.alerts, time_s)
        results += self._alert(self._cells.update(sweep), time_s)
        observation = capacity.observation
        observation.rest, memory.rest = memory.rest, None
        observation.resistance_growth = memory.usage.growth
        results += self._grade.update(observation)
        self._trajectory.learn(observation)
        return results + (self._forecast(capacity.result) if capacity.result else [])

    def _forecast(self, capacity: CapacityResult, at_once: bool = False) -> list[Result]:
        return self.memory.alerts.follow(self._trajectory.forecast(capacity, at_once=at_once))

    def _alert(self, messages: Mapping[str, str | None], time_s: float) -> list[Result]:
        alerts, results = self.memory.alerts, []
        for code, message in self._cells.one_cause(messages).items():
            if message or code in alerts.active:
                results += alerts.set(code, message, time_s)
        return results

    def _follow_transition(self, transition: Transition, time_s: float) -> list[Result]:
        """Sets aside, resets or restores the grade and the forecast, along with the capacity."""
        memory, results = self.memory, []
        if transition is Transition.STEPPED:
            prognosis = Prognosis(
                grade=memory.grade, trajectory=memory.trajectory, usage=memory.usage
            )
            memory.set_aside = prognosis.packed()
        elif transition is Transition.REPLACED:
            results = self._start_again(SEEN_REPLACED, 1, time_s)  # it took a cycle to notice
        elif transition in (Transition.RETURNED, Transition.UNDONE) and memory.set_aside:
            results = self._restore_prognosis(
                Prognosis.unpacked(memory.set_aside), transition, time_s
            )
        if memory.capacity.episode is None:
            memory.set_aside = None
        return results

    def _restore_prognosis(
        self, former: Prognosis, transition: Transition, time_s: float
    ) -> list[Result]:
        memory = self.memory
        messages = dict.fromkeys(memory.trajectory.alerts.active) | former.trajectory.alerts.active
        results = self._alert(messages, time_s)
        if transition is Transition.UNDONE:
            results += memory.alerts.set("battery_replaced", None, time_s)
            results += memory.alerts.notice("replacement_undone", UNDONE, time_s)
            memory.grade = former.grade
            memory.usage.recall_resistance(former.usage)
        memory.trajectory = former.trajectory
        memory.trajectory.published_cycle = None
        self._start_trackers()
        return results
