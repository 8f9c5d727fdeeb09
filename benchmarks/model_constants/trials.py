"""What the constants are judged on: a few windows of each battery, read as the agent reads them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from benchmarks.accuracy.partial_cycles import read_cells
from benchmarks.lives.read import TUNED_ON, read_lives
from benchmarks.timing import data_folder
from cellgauge.config.battery import Ratings
from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge, Discharge
from cellgauge.health.capacity.model import reading
from cellgauge.health.capacity.model.cell_curve import stated_rate
from cellgauge.health.capacity.model.constants import Constants
from cellgauge.health.capacity.model.electrodes import Limits
from cellgauge.health.capacity.model.fitter import Battery, Fitter, SohEstimate, as_lesson
from cellgauge.health.capacity.model.hypotheses import Hypothesis, packed
from cellgauge.health.capacity.model.points import Points
from cellgauge.samples import Floats, Samples
from cellgauge.simulator import LFP, NCA, NMC, Drive, Lab, Pack, Partial, Scenario, Sensors, Solar
from cellgauge.sources.logs import read_log
from cellgauge.units import DAY_S
from cellgauge_trainer.data.datasets import CellLog
from cellgauge_trainer.data.never_empty import DEPTHS, Life, never_empty, whole_cycles

CYCLED = {
    "tju_nca": ("CY25-1_1-1", "CY25-1_1-4", "CY25-1_1-7", "CY35-05_1-3"),
    "calce_lco": ("CS2_35", "CS2_33", "CS2_36", "CS2_38"),
    "nasa": ("B0005", "B0006", "B0018"),
    "nasa_more": ("B0029", "B0032", "B0036"),
    "a123_dst_lfp": ("cell_1",),
    "calce_k2_lfp": ("K2_016",),
    "calb_58ah": ("CALB_0_B188", "CALB_25_T25-1"),
}
CHARGED = {"xjtu_ncm": "xjtu_2C_1", "essl_lfp": "essl1_cell1", "molicel_p45b": "P45B_23"}
SHALLOW = (0.48, 0.66)
# File, ratings, and the capacity at its start and its end.
SITES = (
    ("78-home-never-empty", Ratings(nominal_ah=280, v_min=2.5, v_max=3.65, series=16), 289, 275),
    ("79-worn-car", Ratings(nominal_ah=220, v_min=3.0, v_max=4.2, series=96), 177, 173),
    (
        "80-fast-fade-behind-the-bms",
        Ratings(nominal_ah=200, v_min=2.5, v_max=3.65, series=16),
        194,
        172,
    ),
)
DUTIES = (
    (LFP, Partial(0.25), 0.85),
    (LFP, Solar(), 0.97),
    (NMC, Partial(0.35), 0.95),
    (NMC, Drive(depth=(0.45, 0.65)), 0.9),
    (NCA, Partial(0.25, 0.9), 0.78),
)
LATER_WINDOWS = 6
COUNT_SD, MEASURED_SD = 0.003, 0.008
SOUND_SENSOR = np.zeros(4), np.diag([0.0007, 0.0005, 0.002, 0.005]) ** 2

Window = tuple[NDArray[np.void], float]
"""With the true capacity then, as a share of nominal."""


@dataclass(frozen=True)
class Trial:
    group: str
    """A measured cell type, or a simulator."""
    way: str
    ratings: Ratings
    lessons: list[Window]
    """Empty where the agent is told nothing."""
    windows: list[Window]

    def errors(self, constants: Constants) -> Floats:
        """A row for each window: the error, and its standard deviation."""
        hypotheses, rate = self._learn(constants)
        rows = []
        for window, true_soh in self.windows:
            fitter = self._fitter(constants, window, rate)
            if not hypotheses:
                soh, sd = reading.level(fitter.search(), fitter.points.cold)
            elif self.way == "sister":
                soh, sd = reading.level([fitter.fit_from_sister(hypotheses[0])], fitter.points.cold)
            else:
                candidates = fitter.follow(hypotheses)
                change = reading.change(candidates, hypotheses, fitter.points.cold)
                soh, sd = self.lessons[-1][1] + change.gained, change.sd
                for hypothesis, candidate in zip(hypotheses, candidates, strict=True):
                    hypothesis.latest = packed(candidate.fit.cell)
            rows.append((soh - true_soh, sd))
        return np.array(rows)

    def _learn(self, constants: Constants) -> tuple[list[Hypothesis], float | None]:
        hypotheses, rate = [], None
        for window, soh in self.lessons:
            fitter = self._fitter(constants, window, rate)
            candidates = fitter.follow(hypotheses) if hypotheses else fitter.search()
            known = SohEstimate(soh, MEASURED_SD if self.way == "told" else COUNT_SD)
            hypotheses = as_lesson(fitter.refit(candidates, known), fitter.points)
            rate = fitter.discharge_c
        return hypotheses, rate

    def _fitter(self, constants: Constants, window: NDArray[np.void], rate: float | None) -> Fitter:
        ratings = self.ratings
        points = Points.of(window, ratings.nominal_ah, np.inf, constants)
        battery = Battery(Limits(ratings.v_min, ratings.v_max), ratings.series)
        rate = rate or stated_rate(points.discharge_c)
        return Fitter(constants, battery, points, rate, SOUND_SENSOR)


def all_trials() -> list[Trial]:
    trials = [trial for name, cells in CYCLED.items() for trial in _cycled(name, cells)]
    trials += [trial for name, cell in CHARGED.items() for trial in _charged(name, cell)]
    return [*trials, *_simulated()]


def _cycled(name: str, chosen: tuple[str, ...]) -> Iterator[Trial]:
    """The first cell teaches the others."""
    cells, teacher = {cell.name: cell for cell in read_cells(name)}, None
    for cell in map(cells.get, chosen):
        cycles, ratings = whole_cycles(cell), cell.ratings
        group = name.removesuffix("_more")
        for way, depths in (("taught", DEPTHS), ("taught, shallow", SHALLOW)):
            early, later = _of_a_life(never_empty(cycles, 2, cell.random(1), depths), ratings)
            yield Trial(group, way, ratings, early[:2], later)
        lessons = early[:2]
        early, later = _of_a_life(never_empty(cycles, 0, cell.random(1)), ratings)
        yield from _untaught(group, ratings, early[1], later)
        if teacher:
            yield Trial(group, "sister", ratings, teacher, [early[1], later[3]])
        teacher = teacher or lessons


def _untaught(group: str, ratings: Ratings, first: Window, later: list[Window]) -> Iterator[Trial]:
    yield Trial(group, "told", ratings, [first], later)
    yield Trial(group, "untold", ratings, [], [first, later[1], later[3]])


def _of_a_life(life: Life, ratings: Ratings) -> tuple[list[Window], list[Window]]:
    """A window holds two cycles, so it is held against their mean."""
    discharges = [each for each in _sweeps(life.samples, ratings) if isinstance(each, Discharge)]
    ends_s, soh = [each.end_s for each in discharges], life.capacity_ah / ratings.nominal_ah
    early = [(each.gauge.window, life.first_ah / ratings.nominal_ah) for each in discharges[:2]]
    later = []
    for cycle in np.linspace(1, len(soh) - 1, LATER_WINDOWS + 1).astype(int)[1:]:
        discharge = discharges[np.searchsorted(ends_s, life.end_s[cycle] + 1) - 1]
        later.append((discharge.gauge.window, soh[cycle - 1 : cycle + 1].mean()))
    return early, later


def _charged(name: str, chosen: str) -> Iterator[Trial]:
    (cell,) = [each for each in read_cells(name) if each.name == chosen]
    limits = {"v_min": 2.5, "v_max": cell.ratings.v_max or 3.65}
    ratings, log = cell.ratings.model_copy(update=limits), cell.samples()
    labels = cell.labels[np.arange(len(cell.labels)) >= (len(cell.labels) > 20)]  # one is not whole
    labels = labels[labels.capacity_ah > 0.78 * labels.capacity_ah[0]]
    windows = []
    for index in np.linspace(0, len(labels) - 1, LATER_WINDOWS + 1).astype(int):
        charge = log[(labels.start_s[index] <= log.time_s) & (log.time_s <= labels.end_s[index])]
        window = _two_tops(charge, cell, ratings, labels.capacity_ah[0], int(index))
        windows.append((window, labels.capacity_ah[index] / ratings.nominal_ah))
    yield from _untaught(name, ratings, windows[0], windows[1:])


def _two_tops(
    charge: Samples, cell: CellLog, ratings: Ratings, first_ah: float, seed: int
) -> NDArray[np.void]:
    passed_ah = (
        np.cumsum(charge.current_a * np.diff(charge.time_s, prepend=charge.time_s[0])) / 3600
    )
    tops = []
    for day, depth in enumerate(cell.random(seed).uniform(*DEPTHS, 2)):
        top = charge[passed_ah[-1] - passed_ah <= min(depth * first_ah, 0.9 * passed_ah[-1])]
        top.rows["time_s"] += 2 * day * DAY_S - top.time_s[0]
        tops.append(top)
    return _sweeps(Samples.join(tops), ratings)[-1].gauge.window


def _simulated() -> Iterator[Trial]:
    for life in read_lives()[:TUNED_ON]:
        truth = life.truth.time_s, life.truth.capacity_ah
        yield from _in_service("pybamm", life.samples(), life.ratings, *truth)
    for name, ratings, *capacity_ah in SITES:
        log = read_log(data_folder() / "service" / f"{name}.csv.gz")
        yield from _in_service("sites", log, ratings, log.time_s[[0, -1]], capacity_ah)
    for chemistry, duty, health in DUTIES:
        pack = Pack(chemistry, series=4, health=health, fade_per_day=0.003)
        run = Scenario(pack, duty, Sensors(cells="none")).run(30)
        truth = zip(*((d.samples.time_s[-1], d.truth.capacity_ah) for d in run.days), strict=True)
        trials = list(_in_service("simulator", run.samples, run.ratings, *truth))
        sister = Scenario(Pack(chemistry, series=4), Lab(0.3, 0.3), Sensors(cells="none")).run(3)
        lesson = _sweeps(sister.samples, run.ratings)[-1].gauge.window, sister.truth.soh
        yield from (*trials, Trial("simulator", "sister", run.ratings, [lesson], trials[1].windows))


def _in_service(
    group: str, log: Samples, ratings: Ratings, time_s: Floats, capacity_ah: Floats
) -> Iterator[Trial]:
    sweeps = _sweeps(log, ratings)
    ends_s = np.array([each.end_s for each in sweeps])
    first = min(np.searchsorted(ends_s, ends_s[0] + 6 * DAY_S), len(sweeps) // 4)
    windows = [
        (sweeps[k].gauge.window, np.interp(ends_s[k], time_s, capacity_ah) / ratings.nominal_ah)
        for k in np.linspace(first, len(sweeps) - 1, LATER_WINDOWS + 1).astype(int)
    ]
    yield from _untaught(group, ratings, windows[0], windows[1:])


def _sweeps(samples: Samples, ratings: Ratings) -> list[Charge | Discharge]:
    extractor = Extractor(ratings)
    phases = extractor.feed(samples) + extractor.finish()
    return [phase for phase in phases if isinstance(phase, Charge | Discharge)]
