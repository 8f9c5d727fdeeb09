"""One battery: Samples in, Results out. No I/O and no clock.

The service, `analyze` and the trainer all run this. How the samples are chunked, or where a
snapshot is taken and restored, changes no result.
"""

from dataclasses import replace

from pydantic import Field, ValidationError

from cellgauge import snapshot as snapshots
from cellgauge.config.battery import Ratings
from cellgauge.errors import StateError, explain
from cellgauge.features.cells import CELL
from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge, Discharge, Faults, Phase, Totals
from cellgauge.features.stream import STATE
from cellgauge.health import faults, pack
from cellgauge.health.alerts import AlertState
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
        phases = self._extractor.feed(samples)
        return self._assess(phases) if phases else []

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
        result = daily(totals, self.ratings, self._memory.usage.model_copy())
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

    def _assess(self, phases: list[Phase]) -> list[Result]:
        results: list[Result] = []
        for phase in phases:
            match phase:
                case Charge() | Discharge():
                    results += self._assess_sweep(phase)
                case Totals():
                    results.append(daily(phase, self.ratings, self._memory.usage))
                case Faults():
                    for code, message in faults.describe(phase, self.ratings).items():
                        results += self._memory.faults.set(code, message, phase.time_s)
                case _:
                    self._memory.rest = phase.model_copy()
                    results.append(phase)
        return self._stamp(results)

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
        if capacity.replaced:
            results += memory.alerts.clear(time_s)
            results += memory.alerts.notice("battery_replaced", REPLACED, time_s)
            self._start_a_new_life()
        if isinstance(sweep, Charge) and (cells := sweep.features.cells):
            drift = pack.describe_drift(cells, pack.CELL_DRIFT in memory.alerts.active)
            results += memory.alerts.set(pack.CELL_DRIFT, drift, time_s)
        observation, memory.rest = replace(capacity.observation, rest=memory.rest), None
        results += self._grade.update(observation)
        return results + memory.alerts.follow(self._trajectory.update(observation))

    def _start_a_new_life(self) -> None:
        self._memory.grade = GradeState(cycles_at_start=1)  # it took a cycle to notice
        self._memory.trajectory = TrajectoryState()
        self._memory.usage.forget_resistance()
        self.use(self.bundle)

    def _stamp(self, results: list[Result]) -> list[Result]:
        for result in results:
            self._memory.seq += 1
            result.gateway, result.battery, result.seq = self.gateway, self.battery, self.seq
        return results


def warm_up() -> None:
    """Compile or load the kernels now, so that no sample has to wait for that."""
    Extractor(Ratings()).finish()
