"""Samples written as Battery Data Format CSV, which other battery tools read."""

from collections.abc import Iterable
from typing import TextIO

import numpy as np

from cellgauge.samples import Samples

HEADER = "Test Time / s,Voltage / V,Current / A,Unix Time / s,Surface Temperature T1 / degC\n"
EARLIEST_UNIX_S = 1e9  # September 2001: a smaller time counts from some other start


def write_bdf(chunks: Iterable[Samples], file: TextIO) -> int:
    """Write every sample that has time, voltage and current. Returns how many there were."""
    file.write(HEADER)
    written, start_s = 0, 0.0
    for chunk in chunks:
        whole = chunk[np.isfinite(chunk.time_s + chunk.voltage_v + chunk.current_a)]
        if not written and len(whole):
            start_s = whole.time_s[0]
        unix_s = np.where(whole.time_s >= EARLIEST_UNIX_S, whole.time_s, np.nan)
        test_s = np.round(whole.time_s - start_s, 6)
        table = np.c_[test_s, whole.voltage_v, whole.current_a, unix_s, whole.temperature_c]
        table[np.isinf(table)] = np.nan
        for row in table.tolist():
            file.write(",".join(map(repr, row)).replace("nan", "") + "\n")
        written += len(whole)
    return written
