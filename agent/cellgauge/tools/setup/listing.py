"""The batteries that were found, for a terminal and for a script."""

import math
from typing import Any

from rich.cells import set_cell_size
from rich.text import Text

from cellgauge.common.text import printable
from cellgauge.tools.setup.proposal import OFFERED_CHEMISTRIES, propose
from cellgauge.tools.setup.survey import Found
from cellgauge.views.terminal.layout import column_widths, plain
from cellgauge.views.words import figure

_HEADINGS = ("Battery", "Source", "V", "A", "°C", "SOC %", "Cells, V")
_READINGS = ("voltage_v", "current_a", "temperature_c", "soc_pct")


def lines(found: list[Found]) -> list[Text]:
    rows = [_HEADINGS, *map(_row, found)]
    widths = column_widths(rows)
    texts = ["  ".join(map(set_cell_size, row, widths)).rstrip() for row in rows]
    return [plain(texts[0], "bold"), *map(plain, texts[1:])]


def as_object(found: Found) -> dict[str, Any]:
    proposal = propose(found.latest)
    usual = OFFERED_CHEMISTRIES.get(proposal.chemistry or "")
    limits = {"v_min": usual and usual.v_min, "v_max": usual and usual.v_max}
    return {
        "battery": found.battery,
        "source": found.read_by,
        "is_battery": True if found.is_sure else None,
        **_readings(found),
        "cell_voltages_v": _cells_v(found),
        "proposal": proposal._asdict() | limits,
    }


def _row(found: Found) -> tuple[str, ...]:
    name = printable(found.battery) + ("" if found.is_sure else " (?)")
    digits = (4, 3, 3, 2)
    values = _readings(found).values()
    numbers = ["-" if v is None else figure(v, n) for v, n in zip(values, digits, strict=True)]
    cells = f"{min(cells_v):.3f} to {max(cells_v):.3f}" if (cells_v := _cells_v(found)) else "-"
    return name, found.read_by, *numbers, cells


def _readings(found: Found) -> dict[str, float | None]:
    last = {name: float(found.samples.rows[name][-1]) for name in _READINGS}
    return {name: value if math.isfinite(value) else None for name, value in last.items()}


def _cells_v(found: Found) -> list[float]:
    cells_v = found.latest.cell_voltages_v
    return [] if cells_v is None else cells_v[cells_v > 0].tolist()
