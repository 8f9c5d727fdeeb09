"""One capacity inference: the shipped int8 graphs, beside the same networks in float."""

import numpy as np
import torch

from benchmarks.figure import Figure
from benchmarks.timing import best_cpu_s
from cellgauge.models.bundle import load_bundle
from cellgauge.models.network import Network
from cellgauge_trainer.bundle.export import to_onnx
from cellgauge_trainer.capacity.fragment.examples import INPUTS
from cellgauge_trainer.capacity.fragment.network import FragmentNetwork
from cellgauge_trainer.capacity.segments.training import Student
from cellgauge_trainer.capacity.tail.network import Estimator, TailNetwork

RUNS = 2000
PUBLISHED = "published 7.8 ms, 389 kB"


def milliseconds(network, batch):
    return 1000 * best_cpu_s(lambda: [network(batch) for _ in range(RUNS)]) / RUNS


def measure() -> list[Figure]:
    bundle, figures = load_bundle("lfp-1100mah"), []
    for name in ("fragment", "segments", "tail"):
        entry = bundle.manifest.models[name]
        batch = np.reshape(entry.self_test.input, entry.self_test.shape)
        rows = torch.tensor(batch, dtype=torch.float32).repeat_interleave(8, 0)
        rows += 0.01 * torch.randn_like(rows)
        # Time and size do not depend on the weights, so the float twin is left untrained.
        twin = to_onnx(untrained(name, rows), batch)
        ours_ms, kb = (
            milliseconds(bundle.network(name), batch),
            (bundle.folder / entry.file).stat().st_size / 1000,
        )
        twin_ms = milliseconds(Network(twin, name), batch)
        reference = f"float {twin_ms:.3f} ms, {len(twin) / 1000:.0f} kB; {PUBLISHED}"
        figures.append(
            Figure(
                f"One inference, `{name}`",
                f"{ours_ms:.3f} ms, {kb:.0f} kB",
                reference,
                "0.5 ms, 150 kB",
                ours_ms <= 0.5 and kb <= 150,
            )
        )
    return figures


def untrained(name, rows):
    if name == "fragment":
        return FragmentNetwork(rows[:, :INPUTS], torch.rand(len(rows)), 1.0)
    if name == "segments":
        return Student(rows, torch.rand(len(rows)))
    return Estimator(TailNetwork(rows, torch.rand(len(rows))), rows)
