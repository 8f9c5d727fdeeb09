"""Blocks of cells to Samples, with what must be kept from one block to the next."""

import numpy as np

from cellgauge.errors import InputError
from cellgauge.samples import Floats, Samples
from cellgauge.sources.logs.columns import Columns, scaled
from cellgauge.sources.logs.headings import Role
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.sign import Directions, Sign
from cellgauge.sources.logs.table import Block
from cellgauge.sources.logs.timescale import Timescale
from cellgauge.sources.logs.vendors import NATIVE


class Converter:
    def __init__(self, columns: Columns, timescale: Timescale, sign: Sign, notes: Notes) -> None:
        self.columns, self.timescale, self.sign, self.notes = columns, timescale, sign, notes
        self.directions = Directions(columns)
        self.batteries: set[str] = set()
        self.last_s = np.nan

    def convert(self, block: Block) -> Samples:
        columns, time_s = self.columns, self.timescale.seconds(block)
        lowest_v, highest_v = columns.extreme_cells_v(block, self.notes)
        samples = Samples.of(
            time_s,
            scaled(columns.numbers(block, Role.VOLTAGE), columns.unit(Role.VOLTAGE)),
            self._current_a(block, time_s),
            columns.values(block, Role.TEMPERATURE),
            columns.values(block, Role.SOC),
            columns.cell_voltages_v(block),
            cell_min_v=lowest_v,
            cell_max_v=highest_v,
        )
        is_unread = np.isnan(time_s)
        if columns.layout.vendor is not NATIVE:
            is_unread |= np.isnan(samples.voltage_v) & np.isnan(samples.current_a)
        self.notes.count("lines with no time or no reading, skipped", is_unread.sum())
        if (names := columns.cells(block, Role.BATTERY)) is not None:
            self._insist_on_one_battery(names[~is_unread].tolist())
        return samples[~is_unread] if is_unread.any() else samples

    def _current_a(self, block: Block, time_s: Floats) -> Floats:
        current_a = self.columns.values(block, Role.CURRENT)
        if current_a is None:
            moved_ah = self.columns.values(block, Role.CHARGE_MOVED)
            taken_s, self.last_s = np.diff(time_s, prepend=self.last_s), time_s[-1]
            moved_as = 0.0 if moved_ah is None else moved_ah * 3600
            current_a = np.where(taken_s > 0, moved_as / taken_s, 0.0)
        if self.sign is Sign.UNSIGNED:
            is_discharge = self.directions.held(block, len(time_s)) < 0
            return np.where(is_discharge, 0.0 - current_a, current_a)
        return 0.0 - current_a if self.sign is Sign.REVERSED else current_a

    def _insist_on_one_battery(self, names: list[object]) -> None:
        self.batteries |= {str(name).strip().casefold() for name in set(names)} - {""}
        if len(self.batteries) > 1:
            some = ", ".join(map(repr, sorted(self.batteries)[:3]))
            raise InputError(f"it holds several batteries ({some}): give each its own file")
