"""Which columns hold the voltages of single cells.

A heading may say so. Under any other numbered headings, such as `V1` or `Z01`, the values say so:
they add up to the voltage of the pack.
"""

import re
from collections import defaultdict
from dataclasses import replace
from difflib import SequenceMatcher
from fnmatch import fnmatchcase

import numpy as np

from cellgauge.config.battery import HIGHEST_CELL_V
from cellgauge.errors import InputError
from cellgauge.samples import MAX_CELLS, Floats
from cellgauge.sources.logs.fields.headings import EXTREME_CELLS, UNITS_BY_ROLE, Role, key
from cellgauge.sources.logs.fields.layout import Column, Layout
from cellgauge.sources.logs.fields.roles import column_at
from cellgauge.sources.logs.fields.vendors import LEAFSPY, Vendor
from cellgauge.sources.logs.options import LogOptions

MILLIVOLTS_ABOVE = 100.0  # for a cell voltage with no unit stated
CELL_SUM_TOLERANCE = 0.03  # of the pack's voltage

_VOLTAGE = "u|vol|volts?|voltages?|spannung|电压"
_NAMED = re.compile(  # a cycler's channels may come in lettered banks: `Cell Voltage A1`
    rf"(?:bms|batt?|battery)?(?:v|{_VOLTAGE})?(?:cell|zelle?n?|单体|电芯)"
    rf"(?:(?:{_VOLTAGE})(?P<bank>[a-l])?)?(?P<unit>m?v)?(?P<number>\d{{1,4}})"
    rf"(?:{_VOLTAGE})?(?P<last_unit>m?v)?"
)
_CELL_PAIR = re.compile(r"^cp(?=\d+$)")  # a Leaf's
_NUMBERED = re.compile(r"(?P<before>.*?)(?P<number>\d{1,4})(?P<after>\D*)")
_NO_VOLTAGE = re.compile(r"temp|ntc|therm|温度|^tc?$|degc$|res|ohm|curr|soc")


def named_cells(header: list[str], vendor: Vendor, options: LogOptions) -> list[Column]:
    """The cell columns that the flag or their headings name, in the order of their numbers."""
    if options.cell_columns:
        return flagged_cells(header, options.cell_columns)
    numbered = {}
    for at, heading in enumerate(header):
        name = _CELL_PAIR.sub("cellmv", key(heading)) if vendor is LEAFSPY else key(heading)
        if match := _NAMED.fullmatch(name):
            unit = UNITS_BY_ROLE[Role.VOLTAGE].get(match["unit"] or match["last_unit"], "")
            numbered[match["bank"] or "", int(match["number"])] = Column(at, heading, unit)
    return [numbered[number] for number in sorted(numbered)]


def flagged_cells(header: list[str], flag: str) -> list[Column]:
    """The flag is a pattern such as `Z*`, or a range of columns such as `12-17`."""
    if span := re.fullmatch(r"(\d{1,6})-(\d{1,6})", flag.strip()):
        places = [at for at in range(len(header)) if int(span[1]) <= at + 1 <= int(span[2])]
    else:
        pattern = flag.strip().casefold().replace("[", "[[]")  # headings hold brackets
        places = [at for at, h in enumerate(header) if fnmatchcase(h.strip().casefold(), pattern)]
        places.sort(key=lambda at: [int(n) for n in re.findall(r"\d{1,9}", header[at])])
    if not places:
        raise InputError(
            f"no column fits {flag!r}: give --cell-columns a pattern such as 'Cell*', "
            "or the columns' numbers, such as 4-19"
        )
    return [column_at(at, header[at], Role.CELL_VOLTAGES) for at in places]


def with_cells_checked(layout: Layout) -> Layout:
    """Finds cells by their sum, and leaves out the inputs that a BMS has to spare."""
    cells = layout.cells
    if cells:
        cells = _adding_up(cells, layout) or cells
    elif Role.CELL_VOLTAGES not in layout.columns:
        cells = next(filter(None, (_adding_up(family, layout) for family in _families(layout))), [])
    if len(cells) > MAX_CELLS:
        raise InputError(f"it has {len(cells)} cell voltages; the limit is {MAX_CELLS}")
    if not cells and Role.CELL_VOLTAGES not in layout.columns:
        return layout
    # All the cells tell more than the lowest and the highest.
    columns = {role: column for role, column in layout.columns.items() if role not in EXTREME_CELLS}
    return replace(layout, columns=columns, cells=cells)


def guessed_volts(numbers: Floats) -> Floats:
    return np.where(numbers > MILLIVOLTS_ABOVE, numbers / 1000, numbers)


def _families(layout: Layout) -> list[list[Column]]:
    """Columns whose headings differ only in a number. Those named like the pack come first."""
    taken = {column.position for column in layout.columns.values()}
    families: dict[tuple[str, str], dict[int, Column]] = defaultdict(dict)
    for at, heading in enumerate(layout.header):
        match = _NUMBERED.fullmatch(heading[:100])
        if match and at not in taken:
            name = key(match["before"]), key(match["after"])
            if not _NO_VOLTAGE.search("".join(name)):
                families[name][int(match["number"])] = column_at(at, heading, Role.CELL_VOLTAGES)
    pack = key(layout.columns[Role.VOLTAGE].heading)
    names = sorted(families, key=lambda name: -SequenceMatcher(None, name[0], pack).ratio())
    members = (sorted(families[name].items()) for name in names if len(families[name]) > 1)
    return [[column for _, column in numbered] for numbered in members]


def _adding_up(cells: list[Column], layout: Layout) -> list[Column]:
    """Those of the cells that are in use, if they add up to the pack; else none."""
    if not layout.sample or len(cells) > 2 * MAX_CELLS:
        return []
    options, pack = layout.options, layout.columns[Role.VOLTAGE]
    counts = np.nan_to_num([layout.rough_numbers(cell) for cell in cells])
    scale = options.cell_scale
    cells_v = counts * scale if scale else guessed_volts(counts * cells[0].scale)
    in_use = np.flatnonzero(cells_v.any(axis=1))
    if len(in_use) < 2 or np.median(cells_v.max(axis=0)) >= HIGHEST_CELL_V:
        return []
    pack_v = layout.rough_numbers(pack) * (options.voltage_scale or pack.scale)
    ratios = pack_v / cells_v.sum(axis=0)
    ratios = ratios[np.isfinite(ratios)]
    fits = np.minimum(abs(ratios - 1), abs(ratios / 1000 - 1)) < CELL_SUM_TOLERANCE  # V or mV
    return cells[: in_use[-1] + 1] if fits.sum() > len(fits) / 2 else []
