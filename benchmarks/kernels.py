"""All kernels on one core, over one real cell of each laboratory set."""

from functools import partial

import numpy as np

from benchmarks import plain_loop
from benchmarks.figure import Figure
from benchmarks.timing import data_folder, race
from cellgauge.features.extractor import Extractor
from cellgauge.features.stream import advance
from cellgauge.monitor import Monitor, warm_up
from cellgauge_trainer.data.datasets import read_dataset
from tests.support import reference

SETS = ("attia_lfp", "calce_lco", "essl_lfp", "nasa", "tju_nca", "xjtu_ncm")
NO_CELLS = np.empty((1, 0))


def kernels(samples, ratings):
    """Every feature is finished in the state. No Python object is made of it."""
    extractor, position, event = Extractor(ratings), 0, 1
    battery, pack, rows = extractor._battery, extractor.pack, samples.rows
    while event:
        position, event = advance(battery, pack, rows, NO_CELLS, position, True)


def contenders(samples, ratings):
    grid_v = np.linspace(ratings.v_min, ratings.v_max, 128)
    windows_v, rows = grid_v[72::5], samples.rows.tolist()
    return {
        "kernels": partial(kernels, samples, ratings),
        "objects": lambda: Extractor(ratings).feed(samples),
        "results": lambda: Monitor("cell", ratings).feed(samples),
        "numpy": partial(reference.all_features, samples, ratings, grid_v, windows_v),
        "loop": partial(
            plain_loop.all_features, rows, ratings, grid_v.tolist(), windows_v.tolist()
        ),
    }


def measure() -> list[Figure]:
    warm_up()
    counts, works = {}, {}
    for name in SETS:
        dataset = read_dataset(data_folder() / "logs" / name)
        cell = (dataset.with_limits(2.5, 3.65) if name == "essl_lfp" else dataset).cells[0]
        counts[name] = len(samples := cell.samples())
        works |= {(who, name): work for who, work in contenders(samples, cell.ratings).items()}
    best_s = race(works, 50) | race({key: works[key] for key in works if "kernels" in key}, 15)
    rate = {
        who: sum(counts.values()) / sum(best_s[who, name] for name in SETS) / 1e6
        for who, _ in works
    }
    by_set = ", ".join(
        f"{name} {counts[name] / best_s['kernels', name] / 1e6:.0f}" for name in SETS
    )
    ours = rate["kernels"]
    return [
        Figure("All kernels, million samples/s", f"{ours:.1f} ({by_set})", "", "30", ours >= 30),
        *(
            Figure(
                f"The same, against {what}",
                f"{ours / rate[who]:.0f} times",
                f"{rate[who]:.2f} million/s",
                f"{target} times",
                ours / rate[who] >= target,
            )
            for who, what, target in (("numpy", "NumPy", 10), ("loop", "a Python loop", 100))
        ),
        Figure("With each phase read out as Python objects", f"{rate['objects']:.1f} million/s"),
        Figure(
            "The whole monitor, with no profile",
            f"{rate['results']:.2f} million/s, 1/{ours / rate['results']:.0f} of the kernels' rate",
            f"the bare kernels: {ours:.1f} million/s",
            "1/5",
            rate["results"] >= ours / 5,
        ),
    ]
