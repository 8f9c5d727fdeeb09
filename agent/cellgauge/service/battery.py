"""What the service keeps of one battery, beside its monitor."""

import json
import struct
from dataclasses import dataclass, field

from cellgauge.health.capacity.model.sisters import Lesson
from cellgauge.monitor import Monitor
from cellgauge.mqtt.topics import GATEWAY_ITSELF
from cellgauge.samples import ROW
from cellgauge.sources.delivery import Delivery
from cellgauge.sources.native import check_battery_id
from cellgauge.sources.payload import PayloadError
from cellgauge.store.database import Summary
from cellgauge.store.journal import Run

_time_at = struct.Struct("<d").unpack_from  # time is a row's first field


@dataclass(slots=True, eq=False)
class Battery:
    name: str
    seq: int = 0
    last_seen_s: float | None = None
    time_s: float | None = None
    step_s: float | None = None
    """The latest spacing of its samples."""
    ended: bool = False
    counters: dict[str, int] = field(default_factory=dict)
    monitor: Monitor | None = None
    """Loaded when first needed, so that a large fleet starts as fast as a small one, and
    let go once its stream has ended."""
    seq_offset: int = 0
    """Keeps `seq` rising where a monitor had to start anew."""
    sister_lesson: Lesson | None = None
    """The pooled lesson that its monitor was last given."""
    last_sample_at: float = 0.0
    run: Run | None = None
    """Its latest samples that await the journal, of which the monitor has had `fed`."""
    fed: int = 0

    @classmethod
    def stored(cls, summary: Summary, counters: dict[str, int]) -> "Battery":
        name, seq, last_seen_s, time_s, step_s, ended, _ = summary
        return cls(name, seq, last_seen_s, time_s, step_s, bool(ended), counters)

    def summary(self) -> Summary:
        times = self.last_seen_s, self.time_s, self.step_s
        return Summary(self.name, self.seq, *times, self.ended, json.dumps(self.counters))

    def advance(self, rows: bytes | bytearray) -> None:
        """Note the time and spacing of the last of these rows."""
        last = len(rows) - ROW.itemsize
        (time_s,) = _time_at(rows, last)
        before_s = _time_at(rows, last - ROW.itemsize)[0] if last else self.time_s
        if before_s is not None and time_s > before_s:
            self.step_s = time_s - before_s
        self.time_s, self.ended = time_s, False


def first_time_s(delivery: Delivery) -> float:
    return _time_at(delivery.rows)[0]


def check_id(name: str) -> None:
    """Raises PayloadError, which is an InputError."""
    refuse_reserved(check_battery_id(name))


def refuse_reserved(name: str) -> None:
    if name == GATEWAY_ITSELF:
        raise PayloadError("bad_battery_id", f"the battery id {name} is reserved")
