"""All kernels on one core, over one real cell of each laboratory set."""

from functools import partial

import numpy as np

from benchmarks import plain_loop
from benchmarks.figure import Figure
from benchmarks.timing import best_cpu_s, data_folder
from cellgauge.features.extractor import Extractor
from cellgauge.features.stream import advance
from cellgauge.monitor import Monitor, warm_up
from cellgauge_trainer.datasets import read_dataset
from tests.support import reference

SETS = ("attia_lfp", "calce_lco", "essl_lfp", "nasa", "tju_nca", "xjtu_ncm")
NO_CELLS = np.empty((1, 0))


def kernels(samples, ratings):
    """Every feature is finished in the state. No Python object is made of it."""
    extractor, position, event = Extractor(ratings), 0, 1
    battery, pack, rows = extractor._battery, extractor.pack, samples.rows
    while event:
        position, event = advance(battery, pack, rows, NO_CELLS, position, True)


def measure() -> list[Figure]:
    warm_up()
    counts, spent_s = {}, {name: {} for name in ("kernels", "objects", "results", "numpy", "loop")}
    for name in SETS:
        dataset = read_dataset(data_folder() / "logs" / name)
        cell = (dataset.with_limits(2.5, 3.65) if name == "essl_lfp" else dataset).cells[0]
        samples, ratings = cell.samples(), cell.ratings
        grid_v = np.linspace(ratings.v_min, ratings.v_max, 128)
        windows_v, rows = grid_v[72::5], samples.rows.tolist()
        counts[name] = len(samples)
        for who, repeats, work in (
            ("kernels", 15, partial(kernels, samples, ratings)),
            ("objects", 3, lambda s=samples, r=ratings: Extractor(r).feed(s)),
            ("results", 2, lambda s=samples, r=ratings: Monitor("cell", r).feed(s)),
            ("numpy", 3, partial(reference.all_features, samples, ratings, grid_v, windows_v)),
            (
                "loop",
                2,
                partial(
                    plain_loop.all_features, rows, ratings, grid_v.tolist(), windows_v.tolist()
                ),
            ),
        ):
            spent_s[who][name] = best_cpu_s(work, repeats)

    rate = {who: sum(counts.values()) / sum(each.values()) / 1e6 for who, each in spent_s.items()}
    by_set = ", ".join(
        f"{name} {counts[name] / spent_s['kernels'][name] / 1e6:.0f}" for name in SETS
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
        Figure("The whole monitor, with no profile", f"{rate['results']:.1f} million/s"),
    ]
