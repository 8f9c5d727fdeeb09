"""Trains and exports a fragment model."""

from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np
import torch

from cellgauge.errors import InputError
from cellgauge.health.capacity.fragments.inputs import FRAGMENT_BINS
from cellgauge.health.capacity.fragments.network import FRAGMENT
from cellgauge.health.capacity.networks.training_range import NetworkSettings, is_among
from cellgauge.models.bundle import Bundle
from cellgauge_trainer.bundle import export
from cellgauge_trainer.capacity.calibration import temperature_range, trained_range
from cellgauge_trainer.capacity.fragment.batteries import HIGHEST_CABLE_V, Batteries
from cellgauge_trainer.capacity.fragment.examples import INPUTS, SHORTEST_SHARE, Stretches
from cellgauge_trainer.capacity.fragment.learning import STATISTICS_BATTERIES, Weights, fit
from cellgauge_trainer.capacity.fragment.network import KEPT_IN_FLOAT, MEMORY, FragmentNetwork
from cellgauge_trainer.capacity.model import UNCALIBRATED, Model, run_singly, some_rows
from cellgauge_trainer.data.datasets import CellLog

STEPS_PER_ROOT_LABEL, STEPS = 32, (1000, 3000)
FEWEST_STEPS = 30
NOVELTY_QUANTILE, NOVELTY_MARGIN = 0.998, 1.1
VOLTAGE_MARGIN_V = 0.02
MOST_CHANGES = 100  # with more, the chargers have no fixed steps to learn


def fit_fragment(
    seen: Sequence[Stretches],
    unseen: Sequence[Stretches],
    cells: Sequence[CellLog],
    *,
    seed: int,
    effort: float,
    start: Weights | None,
    report: Callable[[float], None],
) -> Model:
    """`cells` are those of `seen`. `unseen` serves only to measure what int8 costs."""
    labels = sum(map(len, seen))
    steps = max(round(effort * np.clip(STEPS_PER_ROOT_LABEL * labels**0.5, *STEPS)), FEWEST_STEPS)
    batteries = Batteries(seen)
    network = fit(batteries, steps, seed, start, report)
    usual = batteries.draw(STATISTICS_BATTERIES).inputs.flatten(0, 1)
    probe = np.concatenate([usual.mean(0), np.zeros(MEMORY)])
    graph = export.to_onnx(network, probe[None], any_width=True)
    int8 = export.quantize(graph, keep_float=KEPT_IN_FLOAT)
    settings = _settings(seen, cells, network, usual)

    inputs = np.concatenate([np.empty((0, INPUTS)), *map(_one_cut_each, unseen)])
    soh = np.concatenate([[], *(cell.soh for cell in unseen)])
    rows = some_rows(len(soh))
    errors = np.stack([run_singly(each, inputs[rows]) - soh[rows] for each in (graph, int8)])
    card = (
        f"A network reads any stretch of a charge of {SHORTEST_SHARE:.0%} of nominal or more, "
        f"with a memory of the battery's recent ones. Trained on {labels:,} labelled charges of "
        f"{len(seen)} cells, with noise, coarse voltage steps, other sampling rates, and up to "
        f"{1000 * HIGHEST_CABLE_V:.0f} mV over a cable. {_describe(settings)}"
    )
    return Model(int8, settings, probe, card, "float", errors)


def starting_weights(bundle: Bundle) -> Weights:
    """The weights of a bundle's fragment model, as nearly as its int8 file keeps them."""
    stored = {}
    if FRAGMENT in bundle:
        graph = (bundle.folder / bundle.manifest.models[FRAGMENT].file).read_bytes()
        stored = export.linear_weights(graph)
    blank = FragmentNetwork(torch.ones(2, INPUTS), torch.ones(2), 1.0)
    shapes = {name: each.shape for name, each in blank.named_parameters() if each.requires_grad}
    if any(name not in stored or stored[name].shape != shape for name, shape in shapes.items()):
        raise InputError(
            f"{bundle.label} has no fragment model of the kind that this trainer builds: start "
            "from a shipped profile, or train that one again first"
        )
    return {name: torch.tensor(stored[name]) for name in shapes}


def _one_cut_each(cell: Stretches) -> np.ndarray:
    rows = np.arange(len(cell))
    return cell.inputs[rows, 0, rows % cell.inputs.shape[2]]


def _settings(
    seen: Sequence[Stretches],
    cells: Sequence[CellLog],
    network: FragmentNetwork,
    usual: torch.Tensor,
) -> NetworkSettings:
    with torch.no_grad():
        novelty = network.novelty(network.hidden(usual)).numpy()
    peaks = [cell.inputs[..., :-1].reshape(-1, 2, FRAGMENT_BINS).max(2) for cell in seen]
    highest_v, highest_c = np.concatenate(peaks).astype(float).T
    low_v, high_v = trained_range(highest_v, VOLTAGE_MARGIN_V)
    return NetworkSettings(
        **UNCALIBRATED,
        shortest_share=SHORTEST_SHARE,
        voltage_v=(low_v, round(high_v + HIGHEST_CABLE_V, 4)),
        rate_c=trained_range(highest_c, 0.06, relative=True),
        changes_c=_known_changes(seen),
        temperature_c=temperature_range(np.concatenate([c.temperature_c for c in seen]), cells),
        soh=trained_range(np.concatenate([cell.soh for cell in seen]), 0.02),
        highest_novelty=round(NOVELTY_MARGIN * float(np.quantile(novelty, NOVELTY_QUANTILE)), 3),
        memory_size=MEMORY,
    )


def _known_changes(cells: Sequence[Stretches]) -> list[tuple[float, float]] | None:
    known: list[tuple[float, float]] = []
    for change in chain.from_iterable(cell.changes_c for cell in cells):
        if not is_among(change, known):
            known.append(change)
    return sorted(known) if len(known) <= MOST_CHANGES else None


def _describe(settings: NetworkSettings) -> str:
    temperature = "any temperature, as the training data state none"
    if settings.temperature_c:
        temperature = "{:.0f} to {:.0f} °C where a temperature is sent".format(
            *settings.temperature_c
        )
    return (
        "It answers for peak rates of {:.2g} to {:.2g}C, ".format(*settings.rate_c)
        + "a state of health of {:.0%} to {:.0%}, ".format(*settings.soh)
        + f"{temperature}, and curves shaped like those it was trained on."
    )
