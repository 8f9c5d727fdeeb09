"""One battery: Samples in, Results out. No I/O and no clock.

The service, `analyze` and the trainer all run this. How the samples are chunked, or where a
snapshot is taken and restored, changes no result.
"""

from collections.abc import Iterable
from typing import NamedTuple

from pydantic import ValidationError

from cellgauge import snapshot as snapshots
from cellgauge.config.battery import Ratings
from cellgauge.errors import InputError, StateError, explain
from cellgauge.features.cells import PACK_CELL
from cellgauge.features.extractor import Extractor
from cellgauge.features.jit import KERNELS
from cellgauge.features.phases import Phase
from cellgauge.features.stream import STATE
from cellgauge.health.assessor import Assessor, Memory
from cellgauge.health.capacity.claims import MEASURED_SD, MEASUREMENT_CONTRADICTED, Measurement
from cellgauge.health.capacity.model.sisters import Lesson
from cellgauge.health.capacity.tracker import CapacityState
from cellgauge.health.cells.course import Course
from cellgauge.health.state import values_of
from cellgauge.health.usage import daily
from cellgauge.models.bundle import Bundle
from cellgauge.results import Result, UsageResult
from cellgauge.samples import Samples
from cellgauge.units import Z90, is_unix


class Packed(NamedTuple):
    """What stands in for the assessor between phases, in about a tenth of its space."""

    memory: bytes
    seq: int


class Measured(NamedTuple):
    results: list[Result]
    contradicts: bool
    """Whether it contradicts good counts, and so was not used."""
    shift_ah: float
    """How far it has moved the level, and with that the capacities that were published before."""


class Monitor:
    def __init__(
        self,
        battery: str,
        ratings: Ratings,
        bundle: Bundle | None = None,
        *,
        gateway: str = "local",
        snapshot: bytes | None = None,
        rated: bool = True,
    ) -> None:
        """Unless it is `rated`, `nominal_ah` is a guess at its size, and gives no verdict."""
        self.battery, self.gateway, self._rated = battery, gateway, rated
        self._given = ratings
        self._extractor = Extractor(ratings)
        self._health: Assessor | Packed
        self._sisters: Lesson | None = None
        self._configure(bundle, Memory() if snapshot is None else self._restore(snapshot))

    @property
    def seq(self) -> int:
        """The `seq` of the last result."""
        health = self._health
        return health.seq if isinstance(health, Packed) else health.memory.seq

    @property
    def is_packed(self) -> bool:
        return isinstance(self._health, Packed)

    @property
    def capacity(self) -> CapacityState:
        """What is remembered of the capacity, the learnt curves among it. Only to read."""
        return self._memory.capacity

    @property
    def cell_course(self) -> Course | None:
        """How each cell has moved against the others. None without cell voltages."""
        return self._assessor.cell_course

    @property
    def counters(self) -> dict[str, int]:
        """`samples` taken, and those dropped or repaired, by cause."""
        counters = self._extractor.counters
        return {cause: count for cause, count in counters.items() if count or cause == "samples"}

    @property
    def lesson(self) -> Lesson | None:
        """What this battery can teach others of its type. It changes rarely."""
        return self._assessor.lesson

    def learn_from(self, sisters: Lesson | None) -> None:
        """Goes on with the pooled lesson of the battery's sisters.

        No snapshot holds that lesson.
        """
        self._sisters = sisters
        if not self.is_packed:
            self.use(self.bundle)

    def use(self, bundle: Bundle | None) -> None:
        """Go on with other models. Nothing that was learnt is lost."""
        self._configure(bundle, self._memory)

    def feed(self, samples: Samples) -> list[Result]:
        return self._assess(self._extractor.phases(samples))

    def finish(self) -> list[Result]:
        """End the stream, as at the end of a file. Feeding may go on afterwards."""
        return self._assess(self._extractor.finish())

    def forget_times(self) -> None:
        """What is fed next is new, even if it is older than what came before."""
        self._extractor.forget_times()

    def alert(self, code: str, message: str) -> list[Result]:
        """An alert from outside, in this battery's sequence. It clears after a few cycles."""
        time_s = self._extractor.totals().time_s
        return self._stamp(self._memory.alerts.notice(code, message, time_s))

    def restate(self) -> list[Result]:
        """A capacity result now, as after a change of the ratings."""
        now_s = self._now_s
        return [] if now_s is None else self._stamp(self._assessor.restate(now_s))

    def measured(
        self, capacity_ah: float, *, at_s: float | None = None, accuracy: float | None = None
    ) -> Measured:
        """Fix the level by a test at that time, or now. `accuracy` is a share, as of a 90% band."""
        if (now_s := self._now_s) is None:
            raise InputError("the battery has sent no sample yet: set measured_ah in its config")
        at_s = at_s if at_s is not None and is_unix(now_s) else now_s
        sd = MEASURED_SD if accuracy is None else accuracy / Z90
        shift_ah = self._assessor.measured(Measurement(capacity_ah, at_s, sd), now_s)
        if shift_ah is None:
            return Measured(self.restate(), True, 0.0)
        cleared = self._stamp(self._memory.alerts.withdraw(MEASUREMENT_CONTRADICTED, now_s))
        return Measured(cleared + self.restate(), False, shift_ah)

    def replaced(self) -> list[Result]:
        """Another battery has taken this one's place. Its age, grade, forecast and usage begin."""
        if (now_s := self._now_s) is None:
            return []
        results = self.finish()
        self._memory.usage.start_again(self._extractor.totals())
        anew = self._assessor.replaced(now_s)
        if usage := self.usage():  # or the old battery's would stand until the next day
            anew.append(usage)
        return results + self._stamp(anew)

    def acknowledge(self, code: str) -> list[Result]:
        """Sends an active alert again, marked as seen. Any other code gives no result."""
        memory, time_s = self._memory, self._now_s or 0.0
        results = memory.faults.acknowledge(code, time_s) + memory.alerts.acknowledge(code, time_s)
        return self._stamp(results)

    def usage(self) -> UsageResult | None:
        """The totals so far, outside the sequence. None before the first sample."""
        totals = self._extractor.totals()
        if totals.gaps < 0:
            return None
        memory = self._memory
        usage = memory.usage.model_copy(deep=True)
        result = daily(totals, self.ratings, usage, memory.capacity.cell)
        result.self_discharge_per_month = memory.cells.self_discharge
        result.gateway, result.battery = self.gateway, self.battery
        return result

    def pack_away(self) -> None:
        """Compress all that only the end of a phase needs. It is unpacked when that comes."""
        if not self.is_packed:
            self._health = Packed(self._memory.packed(), self.seq)

    def snapshot(self) -> bytes:
        arrays = {"state": self._extractor.state, "pack": self._extractor.pack}
        if isinstance(self._health, Packed):
            return snapshots.pack(arrays, values_of(self._health.memory))
        return snapshots.pack(arrays, self._memory.model_dump())

    @property
    def _now_s(self) -> float | None:
        """The time of the last sample."""
        totals = self._extractor.totals()
        return None if totals.gaps < 0 else totals.time_s

    @property
    def _assessor(self) -> Assessor:
        if isinstance(self._health, Packed):
            memory = Memory.unpacked(self._health.memory)
            self._health = Assessor(self.ratings, self.bundle, memory, self._sisters)
        return self._health

    @property
    def _memory(self) -> Memory:
        return self._assessor.memory

    def _configure(self, bundle: Bundle | None, memory: Memory) -> None:
        self.ratings = bundle.complete(self._given) if bundle else self._given
        self.bundle = bundle
        windows_v = bundle.manifest.features.windows_v if bundle else None
        self._extractor.configure(self.ratings, windows_v)
        self._health = assessor = Assessor(self.ratings, bundle, memory, self._sisters)
        self._extractor.adapt(assessor.offset_a, assessor.is_lfp)

    def _restore(self, snapshot: bytes) -> Memory:
        arrays, values = snapshots.unpack(snapshot, {"state": STATE, "pack": PACK_CELL})
        self._extractor.state[:] = arrays["state"]
        self._extractor.pack = arrays["pack"]
        try:
            memory = Memory.model_validate(values)
        except ValidationError as error:
            raise StateError(f"the saved state is damaged: {explain(error)}") from error
        if "verdict" not in values:
            memory.verdict.start_with(memory.faults.active | memory.alerts.active)
        return memory

    def _assess(self, phases: Iterable[Phase]) -> list[Result]:
        results: list[Result] = []
        for phase in phases:
            assessor = self._assessor
            results += self._stamp(assessor.assess(phase))
            self._extractor.adapt(assessor.offset_a, assessor.is_lfp)
        return results

    def _stamp(self, results: list[Result]) -> list[Result]:
        """Numbers the results of one moment, and adds the verdict if they change it."""
        memory = self._memory
        if results:
            results = results + memory.verdict.follow(results, self.ratings.eol_soh, self._rated)
        for result in results:
            memory.seq += 1
            result.gateway, result.battery, result.seq = self.gateway, self.battery, memory.seq
        return results


def warm_up() -> None:
    """Compile or load the kernels now, so that no sample has to wait for that."""
    for kernel in KERNELS:
        kernel.load()
