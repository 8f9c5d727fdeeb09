"""What is to be exported: each battery's samples and ratings, from logs or from the store."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

from cellgauge.analysis.run import battery_id
from cellgauge.analysis.stored import stored_samples
from cellgauge.config.file import find_state_dir
from cellgauge.errors import InputError
from cellgauge.samples import Samples
from cellgauge.sources.logs import LogOptions, open_log
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.timing.clock import Clock
from cellgauge.store.reader import StateReader, StoredBattery
from cellgauge.views.summary.stored import no_such_battery

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Recording:
    battery: str
    ratings: dict[str, Any]
    """The ratings that the store knows."""
    read: Callable[[Progress], Iterator[Samples]]
    """Streams the samples, with time running forward."""


@contextmanager
def open_recordings(
    logs: Sequence[Path], ids: Sequence[str], config: Path | None, options: LogOptions
) -> Iterator[list[Recording]]:
    """The recordings of the logs or, with no logs, of the config's store."""
    if logs:
        yield from_logs(logs, options)
        return
    with StateReader(find_state_dir(config)) as reader:
        if not (recordings := from_store(reader, ids)):
            raise InputError(f"{reader.folder} holds no battery yet")
        yield recordings


def from_logs(paths: Sequence[Path], options: LogOptions) -> list[Recording]:
    def read(path: Path, show: Progress) -> Iterator[Samples]:
        log = open_log(path, options)
        for samples in log.in_time_order():
            yield samples
            show(log.progress)

    return [Recording(battery_id(path), {}, partial(read, path)) for path in paths]


def from_store(reader: StateReader, patterns: Sequence[str]) -> list[Recording]:
    def read(stored: StoredBattery, show: Progress) -> Iterator[Samples]:
        rows = 0
        for samples in Clock(Notes()).mend(stored_samples(reader, stored.battery)):
            yield samples
            rows += len(samples)
            show(rows / max(stored.counters.get("samples", 0), rows))

    chosen = choose(reader, patterns)
    return [Recording(each.battery, each.ratings, partial(read, each)) for each in chosen]


def choose(reader: StateReader, patterns: Sequence[str]) -> list[StoredBattery]:
    """The batteries with these ids, or that fit a pattern such as `rack-*`. With none, all."""
    stored = {each.battery: each for each in reader.batteries()}
    chosen: dict[str, StoredBattery] = {}
    for pattern in patterns:
        ids = [pattern] if pattern in stored else [b for b in stored if fnmatchcase(b, pattern)]
        if not ids:
            raise no_such_battery(reader, pattern)
        chosen |= {battery: stored[battery] for battery in ids}
    return list((chosen if patterns else stored).values())
