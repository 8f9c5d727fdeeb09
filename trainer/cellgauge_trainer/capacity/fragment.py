"""Trains, calibrates and exports the fragment model of a bundle."""

from functools import partial
from itertools import chain, count
from pathlib import Path

import numpy as np
import torch

from cellgauge.cli.terminal import progress
from cellgauge.errors import InputError
from cellgauge.health.capacity.inputs import FRAGMENT_BINS
from cellgauge.health.capacity.networks import FRAGMENT, NetworkSettings, is_among
from cellgauge.models.network import Network
from cellgauge.samples import Floats
from cellgauge_trainer import export
from cellgauge_trainer.bundle_writer import add_model
from cellgauge_trainer.capacity import calibration
from cellgauge_trainer.capacity.fragment_examples import (
    SHORTEST_SHARE,
    Examples,
    cut_examples,
    usual_changes,
)
from cellgauge_trainer.capacity.fragment_network import KEPT_IN_FLOAT, FragmentNetwork, fit
from cellgauge_trainer.datasets import LABELS, CellLog, Dataset
from cellgauge_trainer.parallel import Workers

FEWEST_LABELS = 20
EXAMPLES_PER_LABEL, FEWEST_EXAMPLES, MOST_EXAMPLES = 100, 60_000, 600_000
STEPS_PER_ROOT_LABEL = 65  # 8,000 steps for 15,000 labels, and 1,000 for 250
FEWEST_STEPS = 30
CALIBRATION_EFFORT = 0.3  # of the final network's schedule
NOVELTY_QUANTILE, NOVELTY_MARGIN = 0.998, 1.1
LONE_CELL_BIAS = 0.02  # of nominal: assumed, since one cell cannot show how cells differ
CHECKED_ROWS = 10_000
MOST_CHANGES = 100  # with more, the chargers have no fixed steps to learn


def check_labels(dataset: Dataset) -> list[CellLog]:
    """The labelled training cells."""
    cells = [cell for cell in dataset.train if len(cell.labels)]
    if (labels := sum(len(cell.labels) for cell in cells)) < FEWEST_LABELS:
        raise InputError(
            f"{dataset.folder / LABELS} has {labels} labels for the {len(dataset.train)} training "
            f"cells, and at least {FEWEST_LABELS} are needed: add measured capacities"
        )
    return cells


def train_fragment(
    dataset: Dataset, folder: Path, *, seed: int = 0, effort: float = 1.0, workers: Workers
) -> str:
    """Add the model to the bundle in `folder`. Returns its section of the model card."""
    cells = check_labels(dataset)
    labels = sum(len(cell.labels) for cell in cells)
    wanted = np.clip(EXAMPLES_PER_LABEL * labels, FEWEST_EXAMPLES, MOST_EXAMPLES) * min(effort, 1)
    cut = partial(cut_examples, count=int(wanted / len(cells)), seed=seed)
    names = [cell.name for cell in cells]
    examples = dict(zip(names, workers.map(cut, cells, "Cutting charges"), strict=True))
    if empty := [name for name in names if not len(examples[name])]:
        raise InputError(
            f"no label of {', '.join(empty)} covers a charge of {SHORTEST_SHARE:.0%} of nominal or "
            f"more: check start_s and end_s in {LABELS}, and that current is positive on charge"
        )

    steps = max(round(effort * STEPS_PER_ROOT_LABEL * labels**0.5), FEWEST_STEPS)
    fold_steps = max(round(CALIBRATION_EFFORT * steps), FEWEST_STEPS)
    folds = _folds(cells, examples)
    everything = Examples.join(list(examples.values()))
    with progress("Training the fragment model") as report:
        done, total = count(1), steps + len(folds) * fold_steps
        train = partial(fit, seed=seed, on_step=lambda: report(next(done) / total))
        errors = [
            _errors(network, seen, cell)
            for seen, unseen in folds
            for network in [train(seen, fold_steps)]
            for cell in unseen
        ]
        network = train(everything, steps)

    some = everything[np.random.default_rng(seed).integers(len(everything), size=30_000)]
    graph = export.to_onnx(network, some.inputs)
    int8 = export.quantize(graph, keep_float=KEPT_IN_FLOAT)
    checked = some[:CHECKED_ROWS]
    as_shipped, in_float = _run(int8, checked), _run(graph, checked)
    settings = _settings(some, as_shipped, errors, cells)
    settings.changes_c = _known_changes(workers.map(usual_changes, cells, "Listing steps"))
    add_model(
        folder, FRAGMENT, int8, precision="int8", settings=settings, probe=some.inputs.mean(0)
    )
    return (
        f"`fragment`, int8, {len(int8) / 1000:.0f} kB: capacity from any stretch of a charge of "
        f"{SHORTEST_SHARE:.0%} of nominal or more. Its first and last layers stay in float. "
        f"Trained with seed {seed} on {labels} labelled cycles of {len(cells)} cells of "
        f"`{dataset.name}`, with noise, coarse voltage steps and other sampling rates. On "
        f"{len(checked)} training stretches the RMSE is {_rmse_pct(as_shipped, checked):.3f}% "
        f"in int8 and {_rmse_pct(in_float, checked):.3f}% in float.\n\n"
        f"{_describe(settings, len(cells))}"
    )


def _folds(
    cells: list[CellLog], examples: dict[str, Examples]
) -> list[tuple[Examples, list[Examples]]]:
    """What to train on and what to hold out. A lone cell gives up every fifth part of its life."""
    if len(cells) == 1:
        own = examples[cells[0].name]
        part = np.searchsorted(np.quantile(own.time_s, np.linspace(0, 1, 16)), own.time_s)
        return [(own[part % 5 != 3], [own[part % 5 == 3]])]
    folds = []
    for fold in calibration.folds(cells):
        unseen = [cell.name for cell in fold]
        seen = Examples.join([examples[name] for name in examples if name not in unseen])
        folds.append((seen, [examples[name] for name in unseen]))
    return folds


def _errors(network: FragmentNetwork, seen: Examples, unseen: Examples) -> calibration.Errors:
    """On one stretch of each charge, in order of time, where the agent would have answered."""
    shuffled = unseen[np.random.default_rng(0).permutation(len(unseen))]
    chosen = shuffled[np.unique(shuffled.time_s, return_index=True)[1]]
    soh, sd, novelty = _predict(network, chosen)
    familiar = novelty <= _highest_novelty(
        _predict(network, seen[:: len(seen) // CHECKED_ROWS + 1])
    )
    return calibration.Errors((soh - chosen.soh)[familiar], sd[familiar])


def _settings(
    some: Examples, outputs: Floats, errors: list[calibration.Errors], cells: list[CellLog]
) -> NetworkSettings:
    if not any(len(cell.error) for cell in errors):
        raise InputError(
            "the training cells are too unlike each other to calibrate on: each was refused by a "
            "model of the others. Add cells that were charged alike"
        )
    noise_factor, bias_factor = calibration.band_factors(errors)
    if len(cells) == 1:
        usual_sd = float(np.median(outputs[1]))
        bias_factor = max(bias_factor, round(LONE_CELL_BIAS / usual_sd, 4))
    voltage_v, rate_c = np.split(some.inputs[:, :-1].astype(float), [FRAGMENT_BINS], axis=1)
    return NetworkSettings(
        shortest_share=SHORTEST_SHARE,
        voltage_v=calibration.trained_range(voltage_v.max(1), 0.02),
        rate_c=calibration.trained_range(rate_c.max(1), 0.06, relative=True),
        temperature_c=calibration.temperature_range(some.temperature_c, cells),
        soh=calibration.trained_range(some.soh, 0.02),
        highest_novelty=_highest_novelty(outputs),
        noise_factor=noise_factor,
        bias_factor=bias_factor,
    )


def _known_changes(by_cell: list[list[tuple[float, float]]]) -> list[tuple[float, float]] | None:
    known: list[tuple[float, float]] = []
    for change in chain.from_iterable(by_cell):
        if not is_among(change, known):
            known.append(change)
    return sorted(known) if len(known) <= MOST_CHANGES else None


def _highest_novelty(outputs: Floats) -> float:
    return round(NOVELTY_MARGIN * float(np.quantile(outputs[2], NOVELTY_QUANTILE)), 3)


def _predict(network: FragmentNetwork, examples: Examples) -> Floats:
    """Three rows: state of health, its deviation, and novelty."""
    with torch.no_grad():
        return network(torch.from_numpy(examples.inputs)).double().numpy().T


def _run(graph: bytes, examples: Examples) -> Floats:
    """The same, one input at a time as in the agent: dynamic int8 scales by the batch."""
    network = Network(graph, FRAGMENT)
    return np.concatenate([network(row[None]) for row in examples.inputs]).T


def _rmse_pct(outputs: Floats, examples: Examples) -> float:
    return float(100 * np.sqrt(np.mean((outputs[0] - examples.soh) ** 2)))


def _describe(settings: NetworkSettings, cells: int) -> str:
    temperature = "any temperature, as the training data state none"
    if settings.temperature_c:
        temperature = "{:.0f} to {:.0f} °C where a temperature is sent".format(
            *settings.temperature_c
        )
    calibrated = "on cells held out in turn"
    if cells == 1:
        calibrated = (
            f"on held-out parts of the one labelled cell, and assume that cells differ by "
            f"{LONE_CELL_BIAS:.0%} of nominal"
        )
    return (
        "It answers for peak rates of {:.2g} to {:.2g}C, ".format(*settings.rate_c)
        + "a state of health of {:.0%} to {:.0%}, ".format(*settings.soh)
        + f"{temperature}, and curves shaped like those it was trained on. Its bands were "
        f"calibrated {calibrated}."
    )
