"""Writes simulated cells as a data set folder."""

from itertools import takewhile
from pathlib import Path

import pandas as pd

from cellgauge.common.console import progress
from cellgauge.errors import InputError
from cellgauge.samples import Samples
from cellgauge.simulator import NOMINAL_AH, V_MAX, V_MIN, SimulatedLife
from cellgauge_trainer.data.datasets import CELLS, LABELS

FIRST_SEED = 1000  # the demo's own fleet has smaller seeds, so its bundle never saw those cells
LAST_SOH = 0.72


def write_dataset(
    folder: Path, count: int, *, life_cycles: int | None = None, seed: int = 0
) -> None:
    if (folder / CELLS).exists():
        raise InputError(f"{folder} already holds a data set: name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    cells, labels = [], []
    with progress("Simulating") as report:
        for number in range(count):
            name = f"simulated_{number + 1:02}"
            life = SimulatedLife(FIRST_SEED + seed * count + number, life_cycles)
            cycles = list(takewhile(lambda c: c.capacity_ah >= LAST_SOH * NOMINAL_AH, life.run()))
            log = pd.DataFrame(Samples.join([cycle.samples for cycle in cycles]).rows)
            log.dropna(axis="columns").to_parquet(folder / f"{name}.parquet")
            cells.append((name, "simulated NMC", NOMINAL_AH, V_MIN, V_MAX, life.life_cycles))
            labels += [(name, c.number, *c.samples.time_s[[0, -1]], c.capacity_ah) for c in cycles]
            report((number + 1) / count)
    cell_columns = ["cell", "chemistry", "nominal_ah", "v_min", "v_max", "cycle_life"]
    pd.DataFrame(cells, columns=cell_columns).to_csv(folder / CELLS, index=False)
    label_columns = ["cell", "cycle", "start_s", "end_s", "capacity_ah"]
    pd.DataFrame(labels, columns=label_columns).to_csv(folder / LABELS, index=False)
