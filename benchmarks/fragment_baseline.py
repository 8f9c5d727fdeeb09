"""An untuned LightGBM under the fragment rule, beside the shipped networks on the same cells."""

import lightgbm
import numpy as np

from benchmarks.figure import Figure
from benchmarks.timing import data_folder
from cellgauge.models.bundle import SHIPPED
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.capacity.rules import cut, fragment_rule
from cellgauge_trainer.capacity.scoring import answer_cut, score
from cellgauge_trainer.data.datasets import read_dataset

PROFILES = {"attia_lfp": "lfp-1100mah", "xjtu_ncm": "ncm-2000mah"}
POINTS = 16


def examples(cells, random):
    """Voltage, current and dV/dQ at 16 points of one fragment of each charge, and its label."""
    rows, labels = [], []
    for cell in cells:
        samples = cell.samples()
        found = find_charges(cell, cut(samples, find_charges(cell, samples), fragment_rule, random))
        for charge in found.charges:
            voltage_v, current_a = charge.curve.resample(
                np.linspace(0, charge.charge_ah, POINTS + 1)
            )
            slope = np.gradient(voltage_v, charge.charge_ah / POINTS)
            rows.append(np.r_[voltage_v, current_a, slope, charge.charge_ah])
        labels += list(found.capacity_ah / cell.ratings.nominal_ah)
    return np.array(rows), np.array(labels)


def measure() -> list[Figure]:
    figures = []
    for name, profile in PROFILES.items():
        dataset, random = read_dataset(data_folder() / "logs" / name), np.random.default_rng(0)
        trees = lightgbm.train(
            {"verbose": -1}, lightgbm.Dataset(*examples(dataset.train, random)), 200
        )
        rows, labels = examples(dataset.test, random)
        theirs = 100 * np.sqrt(np.mean((trees.predict(rows) - labels) ** 2))
        answers = [answer_cut(c, bundle=SHIPPED / profile, rule="fragment") for c in dataset.test]
        by_cell = ", ".join(f"{score([each], fused=False).rmse_pct:.2f}" for each in answers)
        ours = f"{score(answers, fused=False).rmse_pct:.2f}% (by cell {by_cell})"
        figures.append(Figure(f"`{name}`, one fragment", ours, f"LightGBM {theirs:.2f}%"))
    return figures
