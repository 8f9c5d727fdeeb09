"""`cellgauge analyze`: a log through the same monitor that the service runs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cellgauge.cli.battery_flags import with_battery_flags
from cellgauge.cli.log_flags import with_log_flags


@with_log_flags
@with_battery_flags
def command(
    log: Annotated[Path, typer.Argument(help="The log file.")],
    battery: Annotated[str | None, typer.Option(help="The battery's id in the results.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One result a line.")] = False,
    *,
    battery_config: Any,
    log_options: Any,
) -> None:
    """Capacity, grade and forecast from a log.

    Example: cellgauge analyze cell.csv --profile lfp-1100mah
    """
    from cellgauge.models.bundle import load_bundle
    from cellgauge.monitor import Monitor
    from cellgauge.sources.logs import open_log

    bundle = load_bundle(battery_config.profile) if battery_config.profile else None
    monitor = Monitor(battery or log.stem, battery_config, bundle)
    for samples in open_log(log, log_options):
        for result in monitor.feed(samples):
            print(result.model_dump_json())
    for result in monitor.finish():
        print(result.model_dump_json())
