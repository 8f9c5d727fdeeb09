"""One battery: Samples in, Results out. No I/O and no clock.

The service, `analyze` and the trainer all run this. How the samples are chunked, or where a
snapshot is taken and restored, changes no result.
"""

from collections.abc import Iterable
from dataclasses import replace

from pydantic import Field, ValidationError

from cellgauge import snapshot as snapshots
from cellgauge.config.battery import Ratings
from cellgauge.errors import StateError, explain
from cellgauge.features.cells import CELL
from cellgauge.features.extractor import Extractor
from cellgauge.features.landmarks import Landmarks
from cellgauge.features.phases import Charge, Discharge, Faults, Phase, Totals
from cellgauge.features.stream import STATE
from cellgauge.health import faults, pack
from cellgauge.health.alerts import AlertState
from cellgauge.health.capacity.episodes import Turn
from cellgauge.health.capacity.tracker import CapacityState, CapacityTracker
from cellgauge.health.grade import GradeState, GradeTracker
from cellgauge.health.state import State
from cellgauge.health.trajectory import TrajectoryState, TrajectoryTracker
from cellgauge.health.usage import UsageState, daily
from cellgauge.models.bundle import Bundle
from cellgauge.results import RestResult, Result, UsageResult
from cellgauge.samples import Samples

REPLACED = (
    "the capacity rose by more than a rest can give back, so this counts as a new battery: its "
    "age, grade and forecast start again"
)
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
    grade: GradeState = Field(default_factory=GradeState)
    trajectory: TrajectoryState = Field(default_factory=TrajectoryState)
    usage: UsageState = Field(default_factory=UsageState)
    rest: RestResult | None = None
    """Held for the next sweep's observation."""
    set_aside: bytes | None = None


class Monitor:
    def __init__(
        self,
        battery: str,
        ratings: Ratings,
        bundle: Bundle | None = None,
        *,
        gateway: str = "local",
        snapshot: bytes | None = None,
    ) -> None:
        self.battery, self.gateway = battery, gateway
        self._given = ratings
        self._extractor = Extractor(ratings)
        self._memory = Memory() if snapshot is None else self._restore(snapshot)
        self.use(bundle)

    @property
    def seq(self) -> int:
        """That of the last result."""
        return self._memory.seq

    @property
    def capacity(self) -> CapacityState:
        """What is remembered of the capacity, the learnt curves among it. Only to read."""
        return self._memory.capacity

    @property
    def counters(self) -> dict[str, int]:
        """`samples` taken, and those dropped or repaired, by cause."""
        counters = self._extractor.counters
        return {cause: count for cause, count in counters.items() if count or cause == "samples"}

    def use(self, bundle: Bundle | None) -> None:
        """Go on with other models. Nothing that was learnt is lost."""
        self.ratings = bundle.complete(self._given) if bundle else self._given
        self.bundle = bundle
        windows_v = bundle.manifest.features.windows_v if bundle else None
        self._extractor.configure(self.ratings, windows_v)
        self._capacity = CapacityTracker(self.ratings, bundle, self._memory.capacity)
        self._grade = GradeTracker(self.ratings, bundle, self._memory.grade)
        self._trajectory = TrajectoryTracker(self.ratings, bundle, self._memory.trajectory)

    def feed(self, samples: Samples) -> list[Result]:
        return self._assess(self._extractor.phases(samples))

    def finish(self) -> list[Result]:
        """End the stream, as at the end of a file. Feeding may go on afterwards."""
        return self._assess(self._extractor.finish())

    def alert(self, code: str, message: str) -> list[Result]:
        """An alert from outside, in this battery's sequence. It clears after a few cycles."""
        time_s = self._extractor.totals().time_s
        return self._stamp(self._memory.alerts.notice(code, message, time_s))

    def usage(self) -> UsageResult | None:
        """The totals so far, outside the sequence. None before the first sample."""
        totals = self._extractor.totals()
        if totals.gaps < 0:
            return None
        result = daily(totals, self.ratings, self._memory.usage.model_copy(deep=True))
        result.gateway, result.battery = self.gateway, self.battery
        return result

    def snapshot(self) -> bytes:
        arrays = {"state": self._extractor.state, "pack": self._extractor.pack}
        return snapshots.pack(arrays, self._memory.model_dump())

    def _restore(self, snapshot: bytes) -> Memory:
        arrays, values = snapshots.unpack(snapshot, {"state": STATE, "pack": CELL})
        self._extractor.state[:] = arrays["state"]
        self._extractor.pack = arrays["pack"]
        try:
            return Memory.model_validate(values)
        except ValidationError as error:
            raise StateError(f"the saved state is damaged: {explain(error)}") from error

    def _assess(self, phases: Iterable[Phase]) -> list[Result]:
        results: list[Result] = []
        for phase in phases:
            match phase:
                case Charge() | Discharge():
                    results += self._assess_sweep(phase)
                case Totals():
                    results.append(daily(phase, self.ratings, self._memory.usage))
                    results += self._alert(self._capacity.watch(phase.mark), phase.time_s)
                case Faults():
                    results += self._assess_faults(phase)
                case _:
                    self._memory.rest = phase.model_copy()
                    results.append(phase)
            self._extractor.take_out(self._capacity.offset_a)
        return self._stamp(results)

    def _assess_faults(self, found: Faults) -> list[Result]:
        memory, results = self._memory, []
        for code, message in faults.describe(found, self.ratings).items():
            results += memory.faults.set(code, message, found.time_s)
        if found.frozen and faults.FROZEN not in memory.alerts.active:
            results += memory.alerts.notice(faults.FROZEN, faults.FROZEN_MESSAGE, found.time_s)
        return results

    def _assess_sweep(self, sweep: Charge | Discharge) -> list[Result]:
        memory, time_s = self._memory, sweep.end_s
        results: list[Result] = [sweep.features] if isinstance(sweep, Charge) else []
        oversized = faults.describe_size(sweep, self.ratings)
        results += memory.faults.set(faults.OVERSIZED_SWEEP, oversized, time_s)
        fault = next(iter(memory.faults.active.values()), None)
        capacity = self._capacity.update(sweep, fault)
        if capacity.result:
            results.append(capacity.result)
        if fault:
            return results
        results += memory.alerts.pass_a_sweep(time_s)
        results += self._follow(capacity.turn, time_s)
        results += self._alert(capacity.alerts, time_s)
        if isinstance(sweep, Charge) and (cells := sweep.features.cells):
            landmarks = Landmarks.of(self.ratings.v_min, self.ratings.v_max)
            steep = landmarks.lfp or sweep.gauge.last.resting_v < landmarks.middle_v
            drift = pack.describe_drift(cells, pack.CELL_DRIFT in memory.alerts.active, steep)
            results += memory.alerts.set(pack.CELL_DRIFT, drift, time_s)
        observation = replace(
            capacity.observation, rest=memory.rest, resistance_growth=memory.usage.growth
        )
        memory.rest = None
        results += self._grade.update(observation)
        return results + memory.alerts.follow(self._trajectory.update(observation))

    def _alert(self, messages: dict[str, str | None], time_s: float) -> list[Result]:
        results = []
        for code, message in messages.items():
            results += self._memory.alerts.set(code, message, time_s)
        return results

    def _follow(self, turn: Turn, time_s: float) -> list[Result]:
        """The grade and the forecast go the way that the capacity's history went."""
        memory, results = self._memory, []
        if turn is Turn.STEPPED:
            prognosis = Prognosis(
                grade=memory.grade, trajectory=memory.trajectory, usage=memory.usage
            )
            memory.set_aside = prognosis.packed()
        elif turn is Turn.REPLACED:
            results = memory.alerts.clear(time_s)
            results += memory.alerts.notice("battery_replaced", REPLACED, time_s)
            memory.grade = GradeState(cycles_at_start=1)  # it took a cycle to notice
            memory.trajectory = TrajectoryState(replacement=True)
            memory.usage.forget_resistance()
            self.use(self.bundle)
        elif turn in (Turn.RETURNED, Turn.UNDONE) and memory.set_aside:
            results = self._take_back(Prognosis.unpacked(memory.set_aside), turn, time_s)
        if memory.capacity.episode is None:
            memory.set_aside = None
        return results

    def _take_back(self, former: Prognosis, turn: Turn, time_s: float) -> list[Result]:
        memory = self._memory
        messages = dict.fromkeys(memory.trajectory.alerts.active) | former.trajectory.alerts.active
        results = self._alert(messages, time_s)
        if turn is Turn.UNDONE:
            results += memory.alerts.set("battery_replaced", None, time_s)
            results += memory.alerts.notice("replacement_undone", UNDONE, time_s)
            memory.grade = former.grade
            memory.usage.recall_resistance(former.usage)
        memory.trajectory = former.trajectory
        memory.trajectory.published_cycle = None
        self.use(self.bundle)
        return results

    def _stamp(self, results: list[Result]) -> list[Result]:
        for result in results:
            self._memory.seq += 1
            result.gateway, result.battery, result.seq = self.gateway, self.battery, self.seq
        return results


def warm_up() -> None:
    """Compile or load the kernels now, so that no sample has to wait for that."""
    Extractor(Ratings()).finish()
