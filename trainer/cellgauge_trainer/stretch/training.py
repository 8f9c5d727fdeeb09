"""From electrode curves and measured cells to the `stretch` model of a bundle.

The network learns from simulation first, then briefly with measured cells mixed in. That second
step is repeated with each chemistry left out, and the calibration rests on those errors.
"""

import copy
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from cellgauge.errors import InputError
from cellgauge.health.capacity.stretch.network import STRETCH, StretchSettings
from cellgauge.models.manifest import MANIFEST
from cellgauge.models.network import Network
from cellgauge.samples import Floats
from cellgauge_trainer.bundle import writer
from cellgauge_trainer.data.datasets import Dataset
from cellgauge_trainer.stretch.calibration import Trial, calibrate
from cellgauge_trainer.stretch.electrodes import Electrodes
from cellgauge_trainer.stretch.examples import Examples
from cellgauge_trainer.stretch.measured import cut_examples, read_lives
from cellgauge_trainer.stretch.network import StretchNetwork, learn, to_int8
from cellgauge_trainer.stretch.simulated import simulate

BATTERIES, STEPS, RATE = 250_000, 20_000, 3e-3
CUTS, TUNING_STEPS, TUNING_RATE = 3000, 1000, 6e-4  # the cuts are for each data set
MEASURED_SHARE = 0.15


@dataclass(frozen=True)
class Trained:
    graph: bytes
    settings: StretchSettings
    probe: Floats
    trials: list[Trial]
    batteries: int
    left_out: list[str]
    seed: int


def chemistry(dataset: Dataset) -> str:
    """The cathode's family: NCM523 and NMC811 are both NCM."""
    return dataset.chemistry[:3].upper().replace("NMC", "NCM")


def train(
    curves: Path,
    datasets: Sequence[Dataset],
    leave_out: Collection[str] = (),
    seed: int = 0,
    effort: float = 1.0,
    report: Callable[[float], None] = lambda share: None,
) -> Trained:
    """`leave_out` names cathode materials: neither their curves nor their data sets are used."""
    electrodes = Electrodes(curves, leave_out)
    datasets = [dataset for dataset in datasets if chemistry(dataset) not in leave_out]
    if not datasets:
        raise InputError("no data set is left to calibrate on: give one of another chemistry")
    lives = [read_lives(dataset) for dataset in datasets]
    random = np.random.default_rng(seed)
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # more gain nothing at this size, and would change the result

    def scaled(count: int) -> int:
        return max(round(effort * count), 20)

    measured = [cut_examples(own, scaled(CUTS), random, disguise=True) for own in lives]
    simulated = simulate(electrodes, scaled(BATTERIES), random)
    report(0.35)
    network = StretchNetwork(simulated)
    learn(network, [(simulated, 1.0)], scaled(STEPS), RATE)
    report(0.85)

    trials = []
    families = [chemistry(dataset) for dataset in datasets]
    for family in sorted(set(families)):
        others = [one for one, its in zip(measured, families, strict=True) if its != family]
        run = Network(_tuned(network, simulated, others, scaled(TUNING_STEPS)), STRETCH)
        for dataset, own in zip(datasets, lives, strict=True):
            if chemistry(dataset) == family:
                unseen = cut_examples(own, scaled(CUTS // 4), random, disguise=False)
                trials.append(_trial(dataset.name, run, unseen))
    graph = _tuned(network, simulated, measured, scaled(TUNING_STEPS))
    probe = network.centre.numpy()
    return Trained(
        graph, calibrate(trials), probe, trials, scaled(BATTERIES), sorted(leave_out), seed
    )


def _tuned(
    network: StretchNetwork, simulated: Examples, measured: list[Examples], steps: int
) -> bytes:
    network = copy.deepcopy(network)
    shares = [(examples, MEASURED_SHARE / len(measured)) for examples in measured]
    learn(network, [(simulated, 1 - MEASURED_SHARE), *shares], steps, TUNING_RATE)
    return to_int8(network, simulated.inputs[0])


def _trial(name: str, run: Network, examples: Examples) -> Trial:
    """One stretch at a time, as in the agent: a batch would share its int8 scale."""
    rows = examples.inputs.reshape(-1, 1, examples.inputs.shape[-1])
    outputs = np.array([run(row) for row in rows]).reshape(*examples.inputs.shape[:2], -1)
    return Trial(name, outputs, examples.ratios.astype(float))


def write(trained: Trained, folder: Path, credit: str) -> None:
    if not (folder / MANIFEST).exists():
        writer.start_bundle(folder, None)
    writer.add_model(
        folder,
        STRETCH,
        trained.graph,
        precision="int8",
        settings=trained.settings,
        probe=trained.probe,
    )
    writer.write_card_section(folder, "Capacity from charges alone", _card(trained, credit))


def _card(trained: Trained, credit: str) -> str:
    settings = trained.settings
    rows = "\n".join(
        f"| {trial.name} | {trial.rmse(settings):.1%} | {trial.held(settings):.0%} |"
        for trial in trained.trials
    )
    left_out = f" Left out altogether: {', '.join(trained.left_out)}." if trained.left_out else ""
    paragraphs = [
        f"`{STRETCH}`, int8: the capacity from a stretch of charge, read against a whole charge of "
        f"the same battery or a sister. Trained with seed {trained.seed} on {trained.batteries:,} "
        f"simulated batteries, then with the measured sets below mixed in.{left_out}",
        "Each set was also read by a network that had seen no measured cell of its chemistry, "
        "though it had seen such electrodes in simulation. The calibration was fitted to these "
        "errors, which are of single stretches cut from whole charges, in shares of the learnt "
        "capacity.",
        f"| Set | RMSE | 90% band holds |\n|---|---|---|\n{rows}",
        "A battery that only loses lithium changes little in the middle of a charge. The band is "
        "wide there, and on LFP's plateau.",
    ]
    return "\n\n".join([*paragraphs, f"Data: {credit}"] if credit else paragraphs)
