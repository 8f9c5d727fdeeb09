"""`cellgauge inspect`: how a log file is read."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.cli.log_flags import with_log_flags
from cellgauge.common.console import progress
from cellgauge.common.text import printable
from cellgauge.sources.logs import LogOptions


@with_log_flags
def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A cycler export or a plain log.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    log_options: LogOptions,
) -> None:
    """Show how a log is read: its format, columns, totals and repairs.

    The totals leave out missing values, repeated rows, placeholders such as 65535, and gaps.
    --json gives format, columns, rows, duration_s, v_min, v_max, charge_ah, discharge_ah and notes.

    \b
    Examples:
      cellgauge inspect cell7.csv
      cellgauge inspect bms.csv --current-column Ibat --current-unit mA
    """
    from cellgauge.sources.logs import open_log
    from cellgauge.sources.logs.summary import summarise

    with progress(f"Reading {log.name}") as show:
        summary = summarise(open_log(log, log_options), show)
    if as_json:
        print(json.dumps(asdict(summary), allow_nan=False))
        return
    lines = [
        ("format", summary.format),
        *(("column", f"{role}: {heading}") for role, heading in summary.columns.items()),
        ("rows", f"{summary.rows:,}"),
        ("duration", f"{summary.duration_s:,.0f} s ({summary.duration_s / 3600:,.2f} h)"),
        ("voltage", f"{summary.v_min:.5g} to {summary.v_max:.5g} V"),
        ("charge", f"{summary.charge_ah:.6g} Ah"),
        ("discharge", f"{summary.discharge_ah:.6g} Ah"),
        *(("note", note) for note in summary.notes or ["nothing was repaired"]),
    ]
    for label, value in lines:
        line = f"{label:<10} {printable(value)}"  # a heading may not fit the terminal's charset
        print(line.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))
