"""`cellgauge report`: one HTML page about a log or a stored battery."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from cellgauge.cli.battery_flags import with_battery_flags
from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.cli.log_flags import with_log_flags
from cellgauge.cli.source_flags import refuse_without_log
from cellgauge.common.console import progress
from cellgauge.common.text import printable
from cellgauge.errors import InputError


@with_log_flags
@with_battery_flags
def command(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.html", help="Where to write the page.")
    ],
    log: Annotated[
        Path | None, typer.Argument(metavar="[LOG]", help="A cycler export or a plain log.")
    ] = None,
    battery: Annotated[
        str | None,
        typer.Option(metavar="ID", help="A battery in the store; or, with a log, its name."),
    ] = None,
    config: ConfigFlag = None,
    *,
    battery_config: Any,
    log_options: Any,
) -> None:
    """Write one self-contained page, to print or to hand to the customer.

    \b
    Examples:
      cellgauge report cell.csv --profile lfp-1100mah -o cell.html
      cellgauge report --battery rack-07 --config cellgauge.toml -o rack-07.html
    """
    if log is not None:
        from cellgauge.analysis.run import Passes, Run, battery_id, needs_inference
        from cellgauge.sources.logs import open_log
        from cellgauge.tools.report import write_log_report

        source = open_log(log, log_options)
        with progress(f"Reading {log.name}") as advance:
            chunks = Passes(source, 2 + needs_inference(battery_config), advance)
            run = Run(chunks, battery or battery_id(log), battery_config)
            verdict = write_log_report(run, source, output)
    elif battery is not None:
        refuse_without_log(battery_config.model_dump(exclude_unset=True) | asdict(log_options))

        from cellgauge.config.file import find_state_dir
        from cellgauge.tools.report import write_stored_report

        with progress(f"Reading {battery}") as advance:
            state_dir = find_state_dir(config)
            verdict = write_stored_report(state_dir, battery, output, show_progress=advance)
    else:
        raise InputError("give a log, or --battery ID for a battery in the store")
    typer.echo(verdict.headline, err=True)
    typer.echo(printable(f"Wrote {output}"), err=True)
