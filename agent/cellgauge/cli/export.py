"""`cellgauge export`: a summary, results, samples or a data set, from the store or from logs."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from cellgauge.cli.battery_flags import with_battery_flags
from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.cli.log_flags import with_log_flags
from cellgauge.cli.source_flags import refuse_without_log
from cellgauge.common.console import progress
from cellgauge.common.help_sections import SectionedCommand
from cellgauge.common.text import printable
from cellgauge.errors import InputError
from cellgauge.views.words import count

if TYPE_CHECKING:
    from cellgauge.tools.export.recordings import Progress
    from cellgauge.views.summary.standing import Message

command = typer.Typer(
    no_args_is_help=True,
    help="""Write a summary, results, samples or a data set.

    A file appears whole or not at all.

    \b
    Example:
      cellgauge export results --kind capacity -o capacity.csv
    """,
)

Logs = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[LOG]...", help="Logs, one a battery. With none, the store."),
]
Batteries = Annotated[
    list[str] | None,
    typer.Option(
        "--battery", metavar="ID", help="From the store, only this id or pattern. May be repeated."
    ),
]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="By default, standard output."),
]
JsonLines = Annotated[
    bool, typer.Option("--json", help="JSON Lines, as for a file that ends in .jsonl.")
]


@command.command(cls=SectionedCommand)
@with_log_flags
@with_battery_flags
def summary(
    logs: Logs = None,
    output: Output = None,
    batteries: Batteries = None,
    as_json: JsonLines = False,
    config: ConfigFlag = None,
    *,
    battery_config: Any,
    log_options: Any,
) -> None:
    """Write one row a battery: its verdict, its figures and what to do next.

    A log is rated by the config's table for its name, and then by the flags.

    `fade` is a share of what it held at `fade_since_s`. `alerts` has the active codes, and
    `acknowledged` those of them that are. What is not known is empty.

    \b
    Examples:
      cellgauge export summary --config cellgauge.toml -o fleet.csv
      cellgauge export summary logs/*.csv --type rack-280 --nominal-ah 280 \\
          --series 16 --v-min 2.5 --v-max 3.65 -o fleet.csv
    """
    from cellgauge.config import load_config
    from cellgauge.config.file import find_state_dir
    from cellgauge.tools.export.destination import text_output
    from cellgauge.tools.export.summary import SUMMARY_COLUMNS, of_logs, of_store
    from cellgauge.tools.log_fleet import LogFleet
    from cellgauge.tools.report.folder import logs_in

    named = batteries if logs and len(logs) == len(batteries or ()) == 1 else None
    flags = battery_config.model_dump(exclude_unset=True)
    _check_source(logs, None if named else batteries, flags, log_options)
    paths = [path for log in logs or () for path in (logs_in(log) if log.is_dir() else [log])]
    with text_output(output, paths, config) as file, _progress(output) as advance:
        if paths:
            fleet = LogFleet(paths, load_config(config), battery_config, log_options, advance)
            rows = list(of_logs(fleet))
            unread = [f"{name}: {reason}" for name, reason in fleet.unread]
            if len(unread) == len(paths):
                raise InputError("\n".join(unread))
            if named and len(rows) == 1:
                rows[0]["battery"] = named[0]
        else:
            rows, unread = list(of_store(find_state_dir(config), batteries or ())), []
        written = _write(rows, SUMMARY_COLUMNS, file, output, as_json)
    for line in unread:
        _say(f"note: could not read {line}")
    _say(f"Wrote {count(written, 'battery')}" + (f" to {output}" if output else ""))


@command.command(cls=SectionedCommand)
@with_log_flags
@with_battery_flags
def results(
    logs: Logs = None,
    output: Output = None,
    batteries: Batteries = None,
    kinds: Annotated[
        list[str] | None,
        typer.Option("--kind", metavar="KIND", help="Only this kind. May be repeated."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="Only from this date, time or time_s on; in UTC."),
    ] = None,
    as_json: JsonLines = False,
    config: ConfigFlag = None,
    *,
    battery_config: Any,
    log_options: Any,
) -> None:
    """Write results as CSV or JSON Lines.

    CSV has a column a field, and lists as JSON within a cell. Text that a spreadsheet would run as
    a formula gets a leading apostrophe.

    \b
    Examples:
      cellgauge export results --battery 'rack-*' --kind capacity -o capacity.csv
      cellgauge export results --since 2026-03-01 -o news.jsonl
      cellgauge export results cell7.csv --profile lfp-1100mah --json
    """
    from cellgauge.config import Config
    from cellgauge.config.file import find_state_dir
    from cellgauge.results import KINDS
    from cellgauge.tools.export.destination import text_output
    from cellgauge.tools.export.results import of_logs, of_store, read_since
    from cellgauge.tools.export.tables import columns_of
    from cellgauge.tools.log_fleet import LogFleet

    if strangers := set(kinds or ()) - set(KINDS):
        raise InputError(f"--kind {min(strangers)}: give one of {', '.join(KINDS)}")
    kinds, since_s = kinds or list(KINDS), read_since(since)
    _check_source(logs, batteries, battery_config.model_dump(exclude_unset=True), log_options)
    with text_output(output, logs or (), config) as file, _progress(output) as advance:
        found: Iterator[Message]
        if logs:
            fleet = LogFleet(logs, Config(), battery_config, log_options, advance)
            found = of_logs(fleet, kinds, since_s)
        else:
            found = of_store(find_state_dir(config), batteries or (), kinds, since_s, advance)
        written = _write(found, columns_of(kinds), file, output, as_json)
    _say(f"Wrote {count(written, 'result')}" + (f" to {output}" if output else ""))


@command.command(cls=SectionedCommand)
def logbook(
    output: Output = None,
    batteries: Batteries = None,
    as_json: JsonLines = False,
    config: ConfigFlag = None,
) -> None:
    """Write the whole logbook, which outlives the results.

    \b
    Example:
      cellgauge export logbook --battery rack-07 -o logbook.csv
    """
    from cellgauge.config.file import find_state_dir
    from cellgauge.tools.export.destination import text_output
    from cellgauge.tools.export.results import of_logbook
    from cellgauge.tools.export.tables import columns_of

    with text_output(output, (), config) as file:
        entries = of_logbook(find_state_dir(config), batteries or ())
        written = _write(entries, columns_of(["logbook"]), file, output, as_json)
    _say(f"Wrote {count(written, 'entry')}" + (f" to {output}" if output else ""))


@command.command(cls=SectionedCommand)
@with_log_flags
def samples(
    log: Annotated[
        Path | None, typer.Argument(metavar="[LOG]", help="A log. Without one, the store.")
    ] = None,
    output: Output = None,
    battery: Annotated[str | None, typer.Option(metavar="ID", help="The stored battery.")] = None,
    config: ConfigFlag = None,
    *,
    log_options: Any,
) -> None:
    """Write one battery's samples in the Battery Data Format, as CSV.

    Readings are raw, but a clock that stepped back is joined. Cell voltages follow the format's own
    columns, in the form that the first samples have them.

    \b
    Example:
      cellgauge export samples --battery rack-07 -o rack-07.bdf.csv
    """
    from cellgauge.sources.logs import write_bdf
    from cellgauge.tools.export.destination import text_output
    from cellgauge.tools.export.recordings import open_recordings

    logs, batteries = [log] if log else [], [battery] if battery else []
    _check_source(logs, batteries, {}, log_options)
    with open_recordings(logs, batteries, config, log_options) as recordings:
        if len(recordings) > 1:
            raise InputError(
                f"a file holds one battery, not {len(recordings):,}: give --battery ID"
            )
        with text_output(output, logs or (), config) as file, _progress(output) as advance:
            if not (written := write_bdf(recordings[0].read(advance), file)):
                raise InputError(f"no samples of {recordings[0].battery} are kept any longer")
    _say(f"Wrote {count(written, 'sample')}" + (f" to {output}" if output else ""))


@command.command(cls=SectionedCommand)
@with_log_flags
@with_battery_flags
def dataset(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="A new folder.")],
    logs: Logs = None,
    batteries: Batteries = None,
    chemistry: Annotated[
        str, typer.Option(metavar="NAME", help="Such as LFP, for the model's card.")
    ] = "",
    as_json: Annotated[bool, typer.Option("--json", help="Print one object a cell.")] = False,
    config: ConfigFlag = None,
    *,
    battery_config: Any,
    log_options: Any,
) -> None:
    """Write a data set folder for cellgauge-train.

    Counted cycles become the labels; the other charges stay unlabelled.

    \b
    Examples:
      cellgauge export dataset --battery 'rack-*' -o my-data
      cellgauge export dataset logs/*.csv -o my-data --nominal-ah 1.1 \\
          --v-min 2.7 --v-max 4.2
    """
    from cellgauge.tools.export.dataset import cell_type, write_dataset
    from cellgauge.tools.export.recordings import open_recordings

    _check_source(logs, batteries, {}, log_options)
    given, named = cell_type(battery_config)
    with (
        open_recordings(logs or (), batteries or (), config, log_options) as recordings,
        progress("Counting cycles") as advance,
    ):
        cells = write_dataset(recordings, output, given, chemistry or named, advance)
    for cell in cells:
        if as_json:
            counts = {"charges": cell.charges, "labelled": len(cell.labels), "fault": cell.fault}
            print(json.dumps({"cell": cell.cell, "battery": cell.battery} | counts))
        elif cell.charges:
            print(f"{cell.cell}: {count(cell.charges, 'charge')}, {len(cell.labels):,} labelled")
        if cell.fault or not cell.charges:
            _say(f"note: {cell.battery}: {cell.fault or 'left out, as it has no charge'}")
    if not any(cell.labels for cell in cells):
        _say("note: training needs labels: run some full cycles, or check --v-min and --v-max")
    _say(f"Wrote {output}")


def _write(
    rows: Iterable[Message], columns: Sequence[str], file: TextIO, path: Path | None, as_json: bool
) -> int:
    from cellgauge.tools.export.tables import write_csv, write_json_lines

    if as_json or (path and path.suffix.lower() in (".jsonl", ".ndjson", ".json")):
        return write_json_lines(rows, file)
    return write_csv(rows, columns, file)


def _check_source(
    logs: Sequence[Path] | None, ids: Sequence[str] | None, flags: dict[str, Any], log_options: Any
) -> None:
    if logs and ids:
        raise InputError("--battery chooses from the store: give that or logs, not both")
    if not logs:
        refuse_without_log(flags | asdict(log_options))


@contextmanager
def _progress(output: Path | None) -> Iterator[Progress]:
    """Rows that scroll up a terminal would tear a bar."""
    scrolling = output is None and sys.stdout.isatty()
    with nullcontext(lambda _: None) if scrolling else progress("Exporting") as advance:
        yield advance


def _say(message: str) -> None:
    typer.echo(printable(message), err=True)
