"""Gathers a page's material, from a recording or from the store."""

import hashlib
from collections.abc import Callable
from pathlib import Path

from cellgauge.analysis.run import Run
from cellgauge.analysis.stored import stored_samples
from cellgauge.common.output import new_file
from cellgauge.config.battery import Ratings
from cellgauge.errors import StateError
from cellgauge.monitor import Monitor
from cellgauge.sources.logs import AnyLog
from cellgauge.store.folder import DATABASE
from cellgauge.store.reader import StateReader
from cellgauge.tools.report.curves import pick_charges
from cellgauge.views.html.in_service import Temperatures
from cellgauge.views.html.page import PageData, render
from cellgauge.views.summary.quality import describe_quality
from cellgauge.views.summary.record import Record
from cellgauge.views.summary.stored import find_battery, read_battery
from cellgauge.views.summary.verdict import Verdict, judge

SIMULATED_MODELS = "Its models were trained on simulated cells, and say nothing of a real one."


def write_log_report(run: Run, log: AnyLog, path: Path, record: Record | None = None) -> Verdict:
    """`run` reads `log`, and has not been iterated. The curves take one more pass."""
    with new_file(path, [log.path]) as draft:
        standing, history = run.summarise(run)
        bundle, temperatures = run.monitor.bundle, Temperatures()
        material = PageData(
            standing,
            history,
            pick_charges(run.chunks, run.monitor.ratings, temperatures.add),
            source=f"the log {log.path.name}, read as {log.format}",
            quality=describe_quality(run.monitor.counters, standing.latest.get("usage"))
            + log.notes,
            model=bundle.label if bundle else None,
            inferred=run.inference.notes,
            note=SIMULATED_MODELS if bundle and bundle.manifest.simulated else None,
            memory=run.monitor.capacity,
            cell_course=run.monitor.cell_course,
            temperatures=temperatures,
            record=record,
            digest=_digest(log.path) if record else None,
        )
        draft.write_text(render(material), encoding="utf-8")
    return judge(standing)


def write_stored_report(
    state_dir: Path,
    battery: str,
    path: Path,
    *,
    note: str | None = None,
    record: Record | None = None,
    show_progress: Callable[[float], None] = lambda share: None,
) -> Verdict:
    """`note` is set above the verdict, such as that the battery is simulated."""
    with StateReader(state_dir) as reader, new_file(path, [state_dir / DATABASE]) as draft:
        stored = find_battery(reader, battery)
        standing, history = read_battery(reader, stored)
        show_progress(1 / 3)
        ratings, temperatures = Ratings(**stored.ratings), Temperatures()
        charges = pick_charges(stored_samples(reader, battery), ratings, temperatures.add)
        show_progress(2 / 3)
        monitor = _saved_monitor(reader, battery, ratings)
        material = PageData(
            standing,
            history,
            charges,
            source=f"the store of gateway {standing.gateway}",
            quality=describe_quality(stored.counters, standing.latest.get("usage")),
            model=stored.model,
            note=note,
            record=record,
            memory=monitor.capacity if monitor else None,
            cell_course=monitor.cell_course if monitor else None,
            logbook=reader.logbook(battery),
            temperatures=temperatures,
        )
        draft.write_text(render(material), encoding="utf-8")
    return judge(standing)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _saved_monitor(reader: StateReader, battery: str, ratings: Ratings) -> Monitor | None:
    """The results still make a report where the snapshot is missing or damaged."""
    snapshot = reader.snapshot(battery)
    try:
        return Monitor(battery, ratings, snapshot=snapshot) if snapshot else None
    except StateError:
        return None
