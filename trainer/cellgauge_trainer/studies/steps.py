"""Trains the chain at some temperatures, and scores it through the agent at the others."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch

from cellgauge.errors import InputError
from cellgauge.health.trajectory.step_features import chain, transfer
from cellgauge.models.manifest import MANIFEST
from cellgauge.samples import Floats
from cellgauge_trainer.bundle import writer
from cellgauge_trainer.data.datasets import Dataset
from cellgauge_trainer.parallel import Workers
from cellgauge_trainer.trajectory.chain_model import FOLDS, Chain, source_of, train_chain
from cellgauge_trainer.trajectory.curves import from_labels
from cellgauge_trainer.trajectory.evaluation import SHARES, Run
from cellgauge_trainer.trajectory.records import LOOKS, CellRecord, Looks
from cellgauge_trainer.trajectory.runs import run_log
from cellgauge_trainer.trajectory.step_records import record
from cellgauge_trainer.trajectory.tables import Table, Value

CARD_SECTION = "Trajectory from step features"


def study_transfer(
    dataset: Dataset,
    sources_c: Sequence[float],
    bundle: Path,
    *,
    seed: int,
    effort: float,
    workers: Workers,
) -> Table:
    """Writes the chain into a new bundle."""
    if (bundle / MANIFEST).exists():
        raise InputError(f"{bundle} already holds a bundle: name another folder")
    cell_type, logs = dataset.cell_type(), {cell.name: cell for cell in dataset.cells}
    jobs = [(logs[curve.cell], curve) for curve in from_labels(dataset)]
    sources, targets = _split(workers.map(record, jobs, "Reading logs"), sources_c, dataset.name)

    torch.set_num_threads(1)
    trained, unseen_lives = train_chain(sources, seed, effort)
    writer.start_bundle(bundle, cell_type, simulated=dataset.simulated)
    trained.write(bundle, Looks.of(sources).settings(unseen_lives))

    jobs = [(logs[cell.curve.cell], cell.curve) for cell in targets]
    with_chain, without = (
        workers.map(partial(run_log, profile=profile), jobs, "Forecasting")
        for profile in (str(bundle), None)
    )
    title = (
        f"End of life on {len(targets)} {'SIMULATED ' if dataset.simulated else ''}cells of "
        f"{dataset.name} at {_listed(targets)} °C, from {len(sources)} at {_listed(sources)} °C."
    )
    columns = ["At this share of life", *(f"{share:.0%}" for share in SHARES)]
    table = Table(title, columns, _rows(trained, targets, with_chain, without))
    models = f"`{chain.FEATURES_MODEL}` and `{chain.CAPACITY_MODEL}`, int8."
    writer.write_card_section(bundle, CARD_SECTION, f"{models}\n\n{table.markdown()}")
    return table


def _split(
    records: Sequence[CellRecord], sources_c: Sequence[float], name: str
) -> tuple[list[CellRecord], list[CellRecord]]:
    usable = [c for c in records if len(c.looks) >= LOOKS // 2 and c.duty.temperature_c is not None]
    counts = Counter(map(source_of, usable))
    if not set(sources_c) < set(counts) or min(counts[t] for t in sources_c) < FOLDS:
        found = ", ".join(f"{counts[t]} at {t:g} °C" for t in sorted(counts)) or "none"
        raise InputError(
            f"the cells of {name} with temperatures and whole charges from new to end of life "
            f"are {found}: --source must name some that have {FOLDS} cells or more, and not all"
        )
    usable.sort(key=source_of)  # so that every fold has every source
    sources = [cell for cell in usable if source_of(cell) in sources_c]
    return sources, [cell for cell in usable if source_of(cell) not in sources_c]


def _rows(
    trained: Chain, targets: list[CellRecord], with_chain: list[Run], without: list[Run]
) -> list[list[Value]]:
    lives = np.array([[cell.life_cycles] for cell in targets], dtype=float)
    low, end, high = (_field(with_chain, name) for name in ("eol_low", "eol_cycle", "eol_high"))
    looks = Looks.of(targets)
    by_temperature = np.array([_arrhenius_life(trained, cell) for cell in targets])[looks.cells]
    heard = [_used_the_chain(run) for run in with_chain]
    return [
        ["Life error, %: the agent", *_percent(np.abs(end / lives - 1))],
        ["- the chain alone", *looks.errors_pct(trained.lives(targets), SHARES)],
        ["- the agent with no profile", *_percent(abs(_field(without, "eol_cycle") / lives - 1))],
        ["- the sources' lives, by Arrhenius", *looks.errors_pct(by_temperature, SHARES)],
        ["Forecasts that used the chain", *np.sum(heard, axis=0).tolist()],
        ["Lives inside the 90% band", *((low <= lives) & (lives <= high)).sum(axis=0).tolist()],
        ["Width of the band, % of life", *_percent((high - low) / lives)],
    ]


def _arrhenius_life(trained: Chain, cell: CellRecord) -> float:
    assert trained.settings.sources
    scores = trained.settings.expected_scores(source_of(cell))
    return float(transfer.source_weights(scores) @ (trained.settings.sources.lives_cycles / scores))


def _used_the_chain(run: Run) -> list[bool]:
    return [bool(said and chain.METHOD in (said.method or "")) for said in run.forecasts]


def _field(runs: Sequence[Run], name: str) -> Floats:
    """Cells by SHARES. NaN where there was no forecast."""
    values = [getattr(said, name, None) for run in runs for said in run.forecasts]
    return np.array(values, dtype=float).reshape(len(runs), len(SHARES))


def _percent(shares: Floats) -> list[float]:
    return (100 * np.ma.masked_invalid(shares).mean(axis=0)).filled(np.nan).tolist()


def _listed(cells: Sequence[CellRecord]) -> str:
    return " and ".join(f"{t:g}" for t in sorted(set(map(source_of, cells))))
