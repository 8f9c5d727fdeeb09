"""A profile from one whole cycle: what a battery has taught the agent, as a bundle for its type."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cellgauge.analysis.stored import stored_samples
from cellgauge.common.output import new_folder
from cellgauge.common.text import printable
from cellgauge.config.battery import Ratings
from cellgauge.errors import InputError
from cellgauge.features.landmarks import Landmarks
from cellgauge.health.capacity.learnt import CHARGE, LESSON, RESTING
from cellgauge.health.capacity.model.resting_curve import COVERED, RestingCurve
from cellgauge.health.capacity.model.sisters import Lesson
from cellgauge.health.capacity.stretch.network import WholeCharge
from cellgauge.models.manifest import MANIFEST, MODEL_CARD, Cell, Manifest, profile_name
from cellgauge.monitor import Monitor
from cellgauge.results import AlertResult, Result
from cellgauge.samples import Samples
from cellgauge.store.reader import StateReader
from cellgauge.views.summary.stored import find_battery, read_battery

STEP_ROWS = 64  # less than any cycle, so that none is missed
FLAWLESS_SD = 0.006  # of nominal
FLAWLESS = (False, False, FLAWLESS_SD)
SETTLED_LESSONS = 3  # one a sweep: a cell's first cycle after storage is unlike the later ones
RATINGS_NEEDED = "a profile needs the cell's ratings: give --nominal-ah, --v-min and --v-max"


@dataclass(frozen=True)
class LearntCycle:
    ratings: Ratings
    resting: RestingCurve
    charge: WholeCharge | None
    alerts: tuple[str, ...] = ()
    """The alerts that the teaching battery raised."""
    lesson: Lesson | None = field(default=None, compare=False)

    @property
    def flaws(self) -> tuple[bool, bool, float]:
        """A key to sort cycles by: the best has the lowest."""
        resting = self.resting
        return resting.paired < COVERED, self.charge is None, max(resting.doubt, FLAWLESS_SD)

    @property
    def notes(self) -> list[str]:
        notes = [f"Better learn from another battery, as {alert}." for alert in self.alerts]
        if self.resting.doubt > FLAWLESS_SD:
            notes.append(
                f"The cycle was cold, hard or stopped short, so every capacity from this profile "
                f"is unsure by about {self.resting.doubt:.1%} more."
            )
        if self.charge is None:
            notes.append("It had no charge from empty to full, so it cannot read charges alone.")
        return notes


def learn(chunks: Iterable[Samples], ratings: Ratings) -> LearntCycle:
    """From an early whole cycle that leaves no doubt, or else the best. Raises InputError."""
    _require(ratings)
    monitor, seen = Monitor("teacher", ratings), _Seen()
    lessons: list[LearntCycle] = []
    for results in _results(monitor, chunks):
        seen.add(results, monitor)
        if monitor.capacity.learnt.resting is None:  # what it had learnt has proved wrong
            lessons.clear()
        if (learnt := _lesson(monitor)) and learnt not in lessons[-1:]:
            lessons.append(learnt)
        if sum(each.flaws == FLAWLESS for each in lessons) == SETTLED_LESSONS:
            break
    best = min(reversed(lessons), key=lambda learnt: learnt.flaws, default=None)
    if best is None:
        raise InputError(f"there is no whole cycle to learn from: {seen.missing(ratings)}")
    return replace(best, alerts=tuple(seen.alerts.values()))


def learn_stored(state_dir: Path, battery: str) -> LearntCycle:
    """The battery's present curve, which outlives its samples; else whatever those teach."""
    with StateReader(state_dir) as reader:
        standing, _ = read_battery(reader, find_battery(reader, battery))
        ratings = Ratings(**standing.ratings)
        _require(ratings)
        monitor = Monitor(battery, ratings, snapshot=reader.snapshot(battery))
        alerts = tuple(alert["message"] for alert in standing.conditions)
        if learnt := _lesson(monitor):
            return replace(learnt, alerts=alerts)
        return learn(stored_samples(reader, battery), ratings)


def write_profile(
    folder: Path,
    learnt: LearntCycle,
    source: str,
    *,
    version: int = 1,
    chemistry: str | None = None,
    credit: str | None = None,
) -> Manifest:
    """The profile is named after the folder, and describes one cell of the battery."""
    ratings = learnt.ratings
    assert ratings.nominal_ah and ratings.v_min is not None and ratings.v_max
    plain = {RESTING: learnt.resting, CHARGE: learnt.charge}
    curves = {name: curve.model_dump(mode="json") for name, curve in plain.items() if curve}
    if learnt.lesson:
        curves[LESSON] = learnt.lesson.for_a_profile()
    cell = Cell(
        chemistry=chemistry_name(chemistry, ratings.v_min, ratings.v_max),
        nominal_ah=ratings.nominal_ah / ratings.parallel,
        v_min=ratings.v_min,
        v_max=ratings.v_max,
    )
    paragraphs = [_describe(learnt.resting, source), *learnt.notes]
    return write_bundle(folder, cell, version, curves, paragraphs, credit)


def write_bundle(
    folder: Path,
    cell: Cell,
    version: int,
    curves: dict[str, Any],
    paragraphs: list[str],
    credit: str | None,
) -> Manifest:
    """`paragraphs` tell its card where the curves are from."""
    manifest = Manifest(profile=profile_name(folder), version=version, cell=cell, curves=curves)
    card = [
        f"# {manifest.profile}",
        f"For {printable(cell.chemistry)} cells of {cell.nominal_ah:g} Ah, {cell.v_min:g} to "
        f"{cell.v_max:g} V.",
        "## Learnt curves",
        *paragraphs,
    ]
    if credit:
        card.append(f"Data: {printable(credit)}")
    with new_folder(folder) as draft:
        (draft / MANIFEST).write_text(manifest.as_text(), encoding="utf-8")
        (draft / MODEL_CARD).write_text("\n\n".join(card) + "\n", encoding="utf-8")
    return manifest


def chemistry_name(given: str | None, v_min: float, v_max: float) -> str:
    return given or ("LFP" if Landmarks.of(v_min, v_max).lfp else "unnamed")


class _Seen:
    """How far a recording got towards a whole cycle."""

    def __init__(self) -> None:
        self.ends: set[str] = set()
        self.alerts: dict[str, str] = {}
        self.discharged = self.counted = False

    def add(self, results: list[Result], monitor: Monitor) -> None:
        state = monitor.capacity
        self.ends |= {each.at for each in (state.anchor, state.anchor.origin) if each and each.mark}
        self.discharged |= state.discharge_cycles > 0
        self.counted |= state.learnt.resting is not None
        self.alerts |= {
            r.code: r.message for r in results if isinstance(r, AlertResult) and r.active
        }

    def missing(self, ratings: Ratings) -> str:
        assert ratings.v_min is not None and ratings.v_max
        low_v, high_v = (
            f"{round(v * ratings.series, 2):g} V" for v in (ratings.v_min, ratings.v_max)
        )
        lacks = []
        if "full" not in self.ends:
            lacks.append(f"it is never full (a charge to {high_v} until the current tapers)")
        if not self.discharged:
            lacks.append(f"it has no discharge (one from full to {low_v} is needed)")
        elif "empty" not in self.ends:
            lacks.append(f"it is never empty (a discharge to {low_v}, at 1C or less)")
        if self.counted:
            lacks.append("it has no charge beside its discharge (add one, up to full)")
        fallback = "no discharge runs from full to empty without a gap, at 1C or less, in the warm"
        return "; ".join([*(lacks or [fallback]), *self.alerts.values()])


def _require(ratings: Ratings) -> None:
    if None in (ratings.nominal_ah, ratings.v_min, ratings.v_max):
        raise InputError(RATINGS_NEEDED)


def _results(monitor: Monitor, chunks: Iterable[Samples]) -> Iterator[list[Result]]:
    for samples in chunks:
        for first in range(0, len(samples), STEP_ROWS):
            if results := monitor.feed(samples[first : first + STEP_ROWS]):
                yield results
    yield monitor.finish()


def _lesson(monitor: Monitor) -> LearntCycle | None:
    learnt = monitor.capacity.learnt
    if learnt.resting is None or not learnt.resting.paired:
        return None
    return LearntCycle(monitor.ratings, learnt.resting, learnt.charge, lesson=monitor.lesson)


def _describe(curve: RestingCurve, source: str) -> str:
    warmth = "" if curve.temperature_c is None else f" and {curve.temperature_c:.0f} °C"
    return (
        f"The resting voltage and resistance against depth, from one cycle of {printable(source)}: "
        f"{curve.soh:.1%} of nominal, discharged at {curve.discharge_c:.2g}C{warmth}. Nothing was "
        "trained. It serves `own_curve` and `own_charge` until a battery has taught its own."
    )
