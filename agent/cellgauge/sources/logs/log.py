"""A log file as chunks of Samples."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.errors import InputError
from cellgauge.samples import Samples
from cellgauge.sources.logs.converter import Converter
from cellgauge.sources.logs.direction.sign import Sign, find_sign
from cellgauge.sources.logs.direction.states import DIRECTION_ROLES
from cellgauge.sources.logs.direction.unsigned import signed
from cellgauge.sources.logs.fields.columns import Columns
from cellgauge.sources.logs.fields.headings import EXTREME_CELLS, FLOWS, Role
from cellgauge.sources.logs.fields.numbers import is_number
from cellgauge.sources.logs.fields.stand_ins import check_stand_ins
from cellgauge.sources.logs.fields.vendors import NATIVE
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.options import LogOptions
from cellgauge.sources.logs.recognition.header import find_layout
from cellgauge.sources.logs.tables.backwards import Backwards
from cellgauge.sources.logs.tables.containers import naming, tables_in
from cellgauge.sources.logs.timing.clock import Clock
from cellgauge.sources.logs.timing.excursions import without_excursions
from cellgauge.sources.logs.timing.separate_rows import SeparateRows
from cellgauge.sources.logs.timing.timescale import find_timescale, is_newest_first
from cellgauge.sources.logs.wild_currents import without_wild_currents
from cellgauge.sources.logs.windows import windows

if TYPE_CHECKING:
    from cellgauge.sources.logs.can_log import CanLog

HALVES = "rows with no voltage or no current"
MEASURED_ROLES = (Role.VOLTAGE, *FLOWS, Role.TEMPERATURE, Role.SOC, Role.CELL_VOLTAGES)
HOTTEST_USUAL_CELSIUS = 55.0


class Log:
    """Opening reads as much as settles units and sign. Each iteration then streams the whole file.

    A log with our own column names keeps its steps back in time, and a reversed current, like the
    same samples over MQTT. Any other has both mended, and `notes` says how.
    """

    def __init__(self, path: Path, options: LogOptions) -> None:
        self.path = path
        self._findings, self._repairs = Notes(), Notes()
        with naming(path), np.errstate(all="ignore"):
            self._layout = find_layout(tables_in(path, options), options, self._findings)
            self._columns = Columns(self._layout)
            if is_newest_first(self._columns):
                self._layout = replace(self._layout, table=Backwards(self._layout.table))
                self._columns = Columns(self._layout)
            self._timescale = find_timescale(self._columns, self._findings)
            check_stand_ins(self._columns, self._findings)
            self._sign = find_sign(self._columns, self._as_written, self._findings)
            self._roles = self._choose_roles()
            if not self._layout.vendor.is_cycler:
                self._note_assumed_units()
        self.format = f"{self._layout.vendor.name} ({self._layout.table.container})"
        self.is_from_cycler = self._layout.vendor.is_cycler
        self.progress = 0.0

    @property
    def notes(self) -> list[str]:
        """What was assumed and repaired; complete after a whole pass."""
        return self._findings.lines() + self._repairs.lines()

    @property
    def has_separate_rows(self) -> bool:
        """Whether voltage and current mostly stand apart, as far as the latest pass has come."""
        return self._separate_rows.are_usual

    @property
    def headings(self) -> dict[str, str]:
        """The heading of each column that is read, by what it holds."""
        found = {role: self._layout.columns[role] for role in self._roles}
        named = {str(role): column.name for role, column in found.items()}
        if cells := self._layout.cells:
            named[Role.CELL_VOLTAGES.value] = f"{cells[0].name} to {cells[-1].name}"
        return named

    def __iter__(self) -> Iterator[Samples]:
        return self._pass() if self._layout.vendor is NATIVE else self.in_time_order()

    def in_time_order(self) -> Iterator[Samples]:
        """With time running forward even in a native log, for readers other than a Monitor."""
        chunks = self._pass()
        chunks = without_excursions(chunks, self._repairs)
        by_step = self._layout.clock is Role.STEP_TIME
        return Clock(self._repairs, counts_by_step=by_step).mend(chunks)

    def _choose_roles(self) -> list[Role]:
        columns, notes = self._layout.columns, self._findings
        roles = [self._layout.clock, *MEASURED_ROLES, *EXTREME_CELLS, Role.BATTERY]
        if extremes := [role for role in EXTREME_CELLS if role in columns]:
            known = " and the ".join(extremes)
            notes.say(f"the log has only the {known}, so no cell can be named by its number")
        if self._layout.options.device and Role.BATTERY not in columns:
            notes.say("the file names no devices, so there was none to choose")
        if self._timescale.day:
            roles.append(Role.WALL_CLOCK)
        if self._sign is Sign.FROM_STATES:
            roles += DIRECTION_ROLES
        if Role.CHARGE_MOVED in columns and Role.CURRENT not in columns:
            notes.say("there is no current column; current is the charge moved over the time taken")
            roles.append(Role.CHARGE_MOVED)
        elif Role.CURRENT not in columns:
            notes.say("there is no current column; this was read as an open-circuit record")
        if self._layout.vendor.is_cycler and Role.TEMPERATURE in columns:
            sample = self._layout.sample_of(columns[Role.TEMPERATURE])
            if all(is_number(cell) and not str(cell).strip("0., \t") for cell in sample):
                notes.say("the temperature is 0, as with no sensor, and was left out")
                roles.remove(Role.TEMPERATURE)
        return [role for role in roles if role in columns]

    def _note_assumed_units(self) -> None:
        layout, notes = self._columns.layout, self._findings
        unstated = {role: column for role, column in layout.columns.items() if not column.unit}
        assumed = {Role.VOLTAGE: "V", Role.CURRENT: "W" if self._columns.is_power else "A"}
        for role, unit in assumed.items():
            if role in unstated:
                heading = unstated[role].heading.strip() or role.value
                notes.say(f"{heading!r} states no unit and was read in {unit} (see --{role}-unit)")
        temperature = unstated.get(Role.TEMPERATURE)
        if temperature and np.mean(layout.rough_numbers(temperature) > HOTTEST_USUAL_CELSIUS) > 0.5:
            notes.say("the temperature looks like Fahrenheit; if it is, give --temperature-unit F")

    def _pass(self) -> Iterator[Samples]:
        self._repairs, self.progress = Notes(), 0.0
        chunks = self._checked(self._repairs)
        return signed(chunks) if self._sign is Sign.FROM_VOLTAGE else chunks

    def _as_written(self) -> Iterator[Samples]:
        """Only what tells the sign of the current."""
        roles = [self._layout.clock, Role.VOLTAGE, Role.CURRENT, Role.SOC]
        if self._timescale.day:
            roles.append(Role.WALL_CLOCK)
        return self._windows(roles, Sign.AS_WRITTEN, Notes())

    def _windows(self, roles: list[Role], sign: Sign, notes: Notes) -> Iterator[Samples]:
        converter = Converter(self._columns, self._timescale, sign, notes)
        is_plain = self._layout.vendor is NATIVE
        self._separate_rows = separate_rows = SeparateRows(notes, keeps_empty_rows=is_plain)
        convert = np.errstate(all="ignore")(converter.convert)
        for window in windows(map(convert, self._columns.blocks(roles, notes))):
            with np.errstate(all="ignore"):
                samples = separate_rows.join(window)
                if self._columns.is_power:
                    volts = np.where(samples.voltage_v > 0, samples.voltage_v, np.nan)
                    samples.rows["current_a"] = samples.current_a / volts
                samples = without_wild_currents(samples, notes)
            if len(samples):
                yield samples

    def _checked(self, notes: Notes) -> Iterator[Samples]:
        rows = whole = 0
        with naming(self.path):
            for samples in self._windows([*self._roles, Role.CELL_VOLTAGES], self._sign, notes):
                no_voltage, no_current = np.isnan(samples.voltage_v), np.isnan(samples.current_a)
                notes.losses[HALVES] += int(np.count_nonzero(no_voltage != no_current))
                whole += len(samples) - int(np.count_nonzero(no_voltage | no_current))
                rows += len(samples)
                self.progress = self._layout.table.progress
                yield samples
            if not rows:
                raise InputError(
                    f"no row has a readable time and reading in {list(self.headings.values())}: "
                    "check --time-column, --voltage-column and --current-column"
                )
            if notes.losses.total() > whole > 0 and not self._layout.options.allow_partial:
                raise _mostly_lost(notes.losses, whole)
        self.progress = 1.0


def _mostly_lost(losses: Counter[str], whole: int) -> InputError:
    causes = ", ".join(f"{count:,} {rows}" for rows, count in losses.most_common() if count)
    return InputError(
        f"most of it cannot be read: {causes}, against {whole:,} whole rows. Check --time-column, "
        "--voltage-column and --current-column, and give each layout of rows its own file. To go "
        "on with the whole rows alone, give --allow-partial"
    )


AnyLog: TypeAlias = "Log | CanLog"


def open_log(
    path: Path, options: LogOptions | None = None, ratings: Ratings | None = None
) -> AnyLog:
    """Recognise a log by its content. Raises InputError, now or while it is read.

    Where several columns may be the battery's, its ratings choose.
    """
    options = options or LogOptions()
    if options.map:
        from cellgauge.sources.logs.can_log import CanLog

        return CanLog(Path(path), options.map, options)
    if ratings and ratings.v_min and ratings.v_max:
        rated_v = ratings.series * ratings.v_min, ratings.series * ratings.v_max
        options = replace(options, rated_v=rated_v)
    return Log(Path(path), options)


def read_log(path: Path, options: LogOptions | None = None) -> Samples:
    """The whole log at once."""
    return Samples.join(list(open_log(path, options)))
