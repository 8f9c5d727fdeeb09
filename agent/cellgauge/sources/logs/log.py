"""A log file as chunks of Samples."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cellgauge.samples import ROW, Samples
from cellgauge.sources.logs.options import LogOptions
from cellgauge.sources.logs.small_table import read_table

NAMES = ROW.names or ()


class Log:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self.format = "Parquet" if file.read(4) == b"PAR1" else "plain"
        self.notes: list[str] = []
        self.progress = 0.0

    def __iter__(self) -> Iterator[Samples]:
        if self.format == "Parquet":
            import pyarrow.parquet

            table = pyarrow.parquet.read_table(self.path)
            columns = {n: table[n].to_numpy() for n in NAMES if n in table.column_names}
        else:
            rows = read_table(self.path, NAMES[:3], NAMES)
            columns = {n: np.array([r[n] for r in rows], float) for n in NAMES if n in rows[0]}
        self.progress = 1.0
        yield Samples.of(**columns)


def open_log(path: Path, options: LogOptions | None = None) -> Log:
    return Log(Path(path))


def read_log(path: Path, options: LogOptions | None = None) -> Samples:
    return Samples.join(list(open_log(path, options)))
