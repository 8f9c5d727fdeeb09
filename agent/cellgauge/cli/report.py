"""`cellgauge report`: one HTML page about a battery, or about a fleet."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellgauge.cli.battery_flags import in_flags, with_battery_flags
from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.cli.log_flags import with_log_flags
from cellgauge.cli.source_flags import refuse_without_log
from cellgauge.common.console import progress
from cellgauge.common.text import printable, some
from cellgauge.errors import InputError, explain

if TYPE_CHECKING:
    from cellgauge.views.summary.record import Record


def _for_the_record(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="A test record")


@with_log_flags
@with_battery_flags
def command(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.html", help="Where to write the page.")
    ],
    log: Annotated[
        Path | None,
        typer.Argument(
            metavar="[LOG]", help="A cycler export or a plain log; with --fleet, a folder of them."
        ),
    ] = None,
    battery: Annotated[
        str | None,
        typer.Option(
            metavar="ID",
            help="A stored battery, a log's name, or with --fleet a pattern.",
        ),
    ] = None,
    config: ConfigFlag = None,
    fleet: Annotated[
        bool, typer.Option("--fleet", help="Every battery of the store, a folder or a broker.")
    ] = False,
    broker: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="With --fleet: read its retained results."),
    ] = None,
    serial: Annotated[str | None, _for_the_record("TEXT", "The battery's serial number.")] = None,
    tester: Annotated[str | None, _for_the_record("NAME", "Who tested it.")] = None,
    tested_on: Annotated[
        str | None, _for_the_record("DATE", "When, if not as the samples say.")
    ] = None,
    conditions: Annotated[
        str | None, _for_the_record("TEXT", "The test's equipment and method.")
    ] = None,
    *,
    battery_config: Any,
    log_options: Any,
) -> None:
    """Write one self-contained page, to print or for the customer.

    \b
    Examples:
      cellgauge report cell.csv --profile lfp-1100mah -o cell.html
      cellgauge report used.csv --nominal-ah 100 --serial A1234 -o record.html
      cellgauge report --battery rack-07 --config cellgauge.toml -o rack-07.html
      cellgauge report --fleet --config cellgauge.toml -o fleet.html
      cellgauge report --fleet logs --profile lfp-1100mah -o fleet.html
      cellgauge report --fleet --broker localhost:1883 -o fleet.html
    """
    if broker is not None and (log is not None or not fleet):
        raise InputError("--broker goes with --fleet, and with no log or folder")
    if log is None and (fleet or battery is not None):
        refuse_without_log(battery_config.model_dump(exclude_unset=True) | asdict(log_options))
    record = _record(serial=serial, tester=tester, tested_on=tested_on, conditions=conditions)
    if fleet and record:
        raise InputError("a test record is of one battery: leave out --fleet")
    if fleet:
        _report_fleet(output, log, broker, config, battery or "*", battery_config, log_options)
        return
    if log is not None and log.is_dir():
        raise InputError(f"{log} is a folder: add --fleet for a page on all of its logs")
    if log is not None:
        from cellgauge.analysis.run import Passes, Run, battery_id, needs_inference
        from cellgauge.sources.logs import open_log
        from cellgauge.tools.report import write_log_report

        source = open_log(log, log_options, battery_config)
        with progress(f"Reading {log.name}") as advance:
            chunks = Passes(source, 2 + needs_inference(battery_config), advance)
            run = Run(chunks, battery or battery_id(log), battery_config)
            verdict = write_log_report(run, source, output, record)
    elif battery is not None:
        from cellgauge.config.file import find_state_dir
        from cellgauge.tools.report import write_stored_report

        with progress(f"Reading {battery}") as advance:
            state_dir = find_state_dir(config)
            verdict = write_stored_report(
                state_dir, battery, output, record=record, show_progress=advance
            )
    else:
        raise InputError("give a log, or --battery ID for a battery in the store, or --fleet")
    typer.echo(verdict.headline, err=True)
    typer.echo(printable(f"Wrote {output}"), err=True)


def _record(**stated: str | None) -> "Record | None":
    from pydantic import ValidationError

    from cellgauge.views.summary.record import Record

    try:
        return Record.model_validate(stated) if any(stated.values()) else None
    except ValidationError as error:
        raise InputError(in_flags(explain(error), stated)) from error


def _report_fleet(
    output: Path,
    folder: Path | None,
    broker: str | None,
    config: Path | None,
    match: str,
    battery_config: Any,
    log_options: Any,
) -> None:
    from cellgauge.config import load_config
    from cellgauge.config.file import find_state_dir
    from cellgauge.tools.report import fleets
    from cellgauge.views.html.fleet_page import headline

    with progress("Reading the fleet") as advance:
        if folder is not None:
            fleet = fleets.write_folder_page(
                folder, output, load_config(config), battery_config, log_options, match, advance
            )
        elif broker is not None:
            fleet = fleets.write_broker_page(broker, output, load_config(config), match)
        else:
            fleet = fleets.write_store_page(find_state_dir(config), output, match, advance)
    lines = [headline(fleet), *fleet.cautions]
    if fleet.unread:
        lines.append(f"Could not read {some(each.name for each in fleet.unread)}: see the page.")
    for line in (*lines, f"Wrote {output}"):
        typer.echo(printable(line), err=True)
    if fleet.unread and not fleet.members:
        raise typer.Exit(1)
