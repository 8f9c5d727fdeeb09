"""From a data set folder to the trajectory models of a bundle."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import torch

from cellgauge.common.console import progress
from cellgauge.errors import InputError
from cellgauge.health.trajectory.early_life import delta_q
from cellgauge.health.trajectory.extrapolation import fade_network
from cellgauge.health.trajectory.history.duty import DutyRange
from cellgauge.health.trajectory.step_features import chain, drift
from cellgauge.models.bundle import read_manifest
from cellgauge.models.manifest import MANIFEST, Cell
from cellgauge_trainer.bundle import writer
from cellgauge_trainer.bundle.export import to_onnx
from cellgauge_trainer.data.datasets import Dataset, read_dataset
from cellgauge_trainer.data.life_data import CELLS, LifeData, read_life_data
from cellgauge_trainer.parallel import Workers
from cellgauge_trainer.trajectory import cards, history_model
from cellgauge_trainer.trajectory.baselines import nearest_curves
from cellgauge_trainer.trajectory.chain_model import train_chain
from cellgauge_trainer.trajectory.curves import (
    FadeCurve,
    from_labels,
    from_life_data,
    is_life_data,
    read_curves,
)
from cellgauge_trainer.trajectory.drift_model import READINGS, train_drift
from cellgauge_trainer.trajectory.early_model import train_early
from cellgauge_trainer.trajectory.evaluation import SHARES
from cellgauge_trainer.trajectory.lives import LEAST_FADE_SOH, shapes_of
from cellgauge_trainer.trajectory.records import LOOKS, CellRecord, Looks, duty_range
from cellgauge_trainer.trajectory.service_lives import read_service_lives
from cellgauge_trainer.trajectory.step_records import record
from cellgauge_trainer.trajectory.tables import Table, Value

LEAST_HISTORY_CELLS = history_model.FOLDS
LEAST_STEP_CELLS = 10
STEP_MODELS = (drift.DRIFT_MODEL, chain.FEATURES_MODEL, chain.CAPACITY_MODEL)


@dataclass(frozen=True)
class Options:
    seed: int = 0
    effort: float = 1.0
    """Scales the length of training."""
    credit: str = ""
    """Whose data it is, for the model card."""
    workers: Workers = field(default_factory=Workers)


@dataclass
class Outcome:
    models: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """What could not be trained, and what it would take."""
    tables: list[Table] = field(default_factory=list)


def train_any_cell(
    folders: Sequence[Path],
    bundle: Path,
    leave_out: Sequence[str],
    options: Options,
    service_lives: Path | None = None,
) -> Outcome:
    """The forecaster for batteries with no profile. Each folder is one family of curves.

    `leave_out` has patterns for cells, and for the cell types in `service_lives`.
    """
    if (bundle / MANIFEST).exists() and read_manifest(bundle).cell:
        raise InputError(f"{bundle} is for one cell type: give another folder, or use `fit`")

    def is_kept(name: str) -> bool:
        return not any(fnmatchcase(name, pattern) for pattern in leave_out)

    types = read_service_lives(service_lives) if service_lives else {}
    modelled = [lives for name, lives in types.items() if is_kept(name)]
    families = {}
    for folder in folders:
        curves = [c for c in read_curves(folder) if not c.held_out and is_kept(c.cell)]
        if not (shapes := shapes_of(curves)):
            raise InputError(f"no training cell of {folder} loses {LEAST_FADE_SOH:.0%} of nominal")
        families[folder.resolve().name] = shapes
    torch.set_num_threads(1)  # quicker at this size, and the same result on any number of cores
    with progress("Learning fade curves") as done:
        trained = history_model.train_any_cell(
            list(families.values()), modelled, options.seed, options.effort, done
        )
    writer.start_bundle(bundle, None)
    _add_history(bundle, trained, DutyRange())
    counts = {name: len(shapes) for name, shapes in families.items()}
    cards.any_cell(bundle, counts, len(modelled), trained.settings, options.seed, options.credit)
    return Outcome([fade_network.HISTORY_MODEL])


def train_folder(folder: Path, bundle: Path, options: Options) -> Outcome:
    """Every trajectory model that the folder can support. Its test cells are never read."""
    if is_life_data(folder):
        outcome = train_life_data(read_life_data(folder), bundle, options)
    else:
        outcome = train_dataset(read_dataset(folder), bundle, options)
    if not outcome.models:
        raise InputError(f"nothing to train on {folder}: " + "; ".join(outcome.skipped))
    return outcome


def train_dataset(dataset: Dataset, bundle: Path, options: Options) -> Outcome:
    """From logs: the profile's history model, the chain and the drift model."""
    cell = _cell_of(bundle, dataset.nominal_ah) or dataset.cell_type()
    dataset = dataset.with_limits(cell.v_min, cell.v_max)
    curves = {curve.cell: curve for curve in from_labels(dataset) if not curve.held_out}
    jobs = [(log, curves[log.name]) for log in dataset.train if log.name in curves]
    records = options.workers.map(record, jobs, "Reading logs")
    return train_records(records, dataset, cell, bundle, options)


def train_records(
    records: Sequence[CellRecord], dataset: Dataset, cell: Cell, bundle: Path, options: Options
) -> Outcome:
    duties, outcome = [one.duty for one in records], Outcome()
    duty = duty_range([d.charge_rate_c for d in duties], [d.temperature_c for d in duties])
    target = _Target(bundle, cell, dataset.name, dataset.simulated, options, outcome)
    target.history([one.curve for one in records], duty)
    target.steps([one for one in records if len(one.looks) >= LOOKS // 2])
    return outcome


def train_life_data(data: LifeData, bundle: Path, options: Options) -> Outcome:
    """From per-cycle records: the profile's history model, and early life."""
    if data.cells["nominal_ah"].nunique() > 1:
        raise InputError(f"{CELLS} of {data.name} mixes ratings: make a folder for each cell type")
    first, outcome = data.cells.iloc[0], Outcome()
    if not (cell := _cell_of(bundle, first["nominal_ah"])):
        if first[["v_min", "v_max"]].isna().any():
            raise InputError(
                f"{CELLS} of {data.name} gives no v_min and v_max: add the columns, or give a "
                "bundle that exists"
            )
        ratings = {name: first[name] for name in ("nominal_ah", "v_min", "v_max")}
        cell = Cell(chemistry=str(first.get("chemistry") or "unstated"), **ratings)
    curves = [curve for curve in from_life_data(data) if not curve.held_out]
    cells = data.cells.loc[[curve.cell for curve in curves]]
    simulated = "simulated" in cell.chemistry.lower()
    target = _Target(bundle, cell, data.name, simulated, options, outcome)
    target.history(curves, duty_range(cells["charge_rate_c"], cells["temperature_c"]))
    target.early(data)
    return outcome


@dataclass(frozen=True)
class _Target:
    """A bundle that is being filled from one data set."""

    bundle: Path
    cell: Cell
    source: str
    simulated: bool
    options: Options
    outcome: Outcome

    def history(self, curves: Sequence[FadeCurve], duty: DutyRange) -> None:
        shapes, options = shapes_of(curves), self.options
        if len(shapes) < LEAST_HISTORY_CELLS:
            self.outcome.skipped.append(
                f"the history model needs {LEAST_HISTORY_CELLS} training cells that lose "
                f"{LEAST_FADE_SOH:.0%} of nominal, and there are {len(shapes)}"
            )
            return
        torch.set_num_threads(1)
        with progress("Learning fade curves") as done:
            trained = history_model.train_one_type(shapes, options.seed, options.effort, done)
        self._begin(fade_network.HISTORY_MODEL)
        _add_history(self.bundle, trained, duty)
        lives = [shape.life_cycles for shape in shapes]
        cards.one_type(self.bundle, self.source, lives, trained.settings, options.credit)

    def steps(self, records: Sequence[CellRecord]) -> None:
        if len(records) < LEAST_STEP_CELLS:
            self.outcome.skipped.append(
                f"the step models need {LEAST_STEP_CELLS} training cells with whole charges from "
                f"new to end of life, and there are {len(records)}"
            )
            return
        looks = Looks.of(records)
        fits = {name: train_drift(looks, reading) for name, reading in READINGS.items()}
        best = min(fits, key=lambda name: np.abs(np.log(fits[name][1] / looks.lives)).mean())
        with progress("Learning the chain"):
            stages, chain_lives = train_chain(records, self.options.seed, self.options.effort)
        self._begin(*STEP_MODELS)

        model, drift_lives = fits[best]
        writer.add_model(
            self.bundle, drift.DRIFT_MODEL, to_onnx(model, model.example), precision="float32",
            settings=looks.settings(drift_lives), probe=model.example.mean(axis=0),
        )  # fmt: skip
        stages.write(self.bundle, looks.settings(chain_lives))

        lives = np.array([cell.life_cycles for cell in records], dtype=float)
        own = [cell.curve for cell in records]
        nearest_lives = np.array(
            [
                nearest_curves(own[index], cycle, own[:index] + own[index + 1 :])
                for index, cycle in zip(looks.cells, looks.cycles, strict=True)
            ]
        )
        guesses = {
            "Always the mean life": (lives.sum() - looks.lives) / (len(lives) - 1),
            "Capacity alone: three nearest true curves": nearest_lives,
            "The chain": chain_lives,
        } | {f"Drift of {name}{' (kept)' * (name == best)}": fits[name][1] for name in fits}
        rows: list[list[Value]] = [[k, *looks.errors_pct(v, SHARES)] for k, v in guesses.items()]
        title = f"Life error in % on the {len(records)} training cells, each left out of training."
        table = Table(title, ["At this share of life", *(f"{s:.0%}" for s in SHARES)], rows)
        self.outcome.tables.append(table)
        cards.steps(self.bundle, self.source, stages.settings, table, self.options.credit)

    def early(self, data: LifeData) -> None:
        if not (trained := train_early(data, [self.cell.v_min, self.cell.v_max])):
            self.outcome.skipped.append(
                "the early-life model needs 15 training cells with a life, and discharge Q(V) at "
                "cycles 10 and 100"
            )
            return
        self._begin(delta_q.EARLY_MODEL)
        writer.add_model(
            self.bundle, delta_q.EARLY_MODEL, trained.graph, precision="float32",
            settings=trained.settings, probe=trained.probe,
        )  # fmt: skip
        self.outcome.tables.append(trained.scores)
        cards.early(self.bundle, self.source, trained.scores, self.options.credit)

    def _begin(self, *models: str) -> None:
        if not (self.bundle / MANIFEST).exists():
            writer.start_bundle(self.bundle, self.cell, simulated=self.simulated)
        self.outcome.models += models


def _cell_of(bundle: Path, nominal_ah: float) -> Cell | None:
    """The cell type of a bundle that exists. It must match the data."""
    if not (bundle / MANIFEST).exists():
        return None
    cell = read_manifest(bundle).cell
    if cell is None or not np.isclose(cell.nominal_ah, nominal_ah):
        raise InputError(f"{bundle} is not for cells of {nominal_ah:g} Ah: give another folder")
    return cell


def _add_history(bundle: Path, trained: history_model.Trained, duty: DutyRange) -> None:
    settings = trained.settings.model_copy(update={"duty": duty})
    writer.add_model(
        bundle,
        fade_network.HISTORY_MODEL,
        trained.graph,
        precision="int8",
        settings=settings,
        probe=trained.probe,
    )
