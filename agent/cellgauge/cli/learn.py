"""`cellgauge learn`: a profile for a cell type, from one whole cycle or from a fleet's sisters."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from cellgauge.cli.battery_flags import with_battery_flags
from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.cli.log_flags import with_log_flags
from cellgauge.cli.source_flags import refuse_without_log
from cellgauge.common.console import console
from cellgauge.common.text import printable
from cellgauge.errors import InputError


@with_log_flags
@with_battery_flags
def command(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="A new folder for the profile.")
    ],
    log: Annotated[
        Path | None, typer.Argument(metavar="[LOG]", help="A log with one whole cycle or more.")
    ] = None,
    battery: Annotated[
        str | None, typer.Option(metavar="ID", help="A battery in the store, in place of a log.")
    ] = None,
    broker: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Pool what its gateways have learnt of a --type."),
    ] = None,
    version: Annotated[
        int, typer.Option(min=1, max=2**31, help="Raise it to update an installed profile.")
    ] = 1,
    chemistry: Annotated[str | None, typer.Option(help="A name for it, such as NMC.")] = None,
    credit: Annotated[str | None, typer.Option(help="Whose data it is, for the card.")] = None,
    config: ConfigFlag = None,
    *,
    battery_config: Any,
    log_options: Any,
) -> None:
    """Make a profile from one whole cycle, for sister batteries.

    \b
    Examples:
      cellgauge learn cell.csv --nominal-ah 100 --v-min 2.5 --v-max 3.65 -o my-lfp
      cellgauge learn --battery rack-07 --config cellgauge.toml -o my-lfp
      cellgauge learn --broker fleet.example.com:8883 --type rack-280 -o rack-280
    """
    if broker is not None:
        if log is not None or battery is not None:
            raise InputError("--broker goes with no log, and no --battery")
        given = battery_config.model_dump(exclude_unset=True, exclude={"type"})
        refuse_without_log(given | asdict(log_options))
        from cellgauge.config import load_config
        from cellgauge.tools.learn_type import learn_type, write_type_profile
        from cellgauge.tools.report.retained import broker_at

        with console(stderr=True).status("Reading the broker"):
            pooled = learn_type(broker_at(broker, load_config(config)), battery_config.type)
        write_type_profile(output, pooled, version=version, chemistry=chemistry, credit=credit)
        _tell(f"Learnt from {pooled.source}.", pooled.notes, output)
        return

    from cellgauge.config.file import find_state_dir
    from cellgauge.models.bundle import load_bundle
    from cellgauge.sources.logs import open_log
    from cellgauge.tools.learn import learn, learn_stored, write_profile

    if log is not None:
        ratings = battery_config
        if battery_config.profile:
            ratings = load_bundle(battery_config.profile).complete(battery_config)
        learnt, source = learn(open_log(log, log_options, ratings), ratings), log.name
    elif battery is not None:
        refuse_without_log(battery_config.model_dump(exclude_unset=True) | asdict(log_options))
        learnt, source = learn_stored(find_state_dir(config), battery), battery
    else:
        raise InputError("give a log, or --battery ID for a battery in the store, or --broker")
    write_profile(output, learnt, source, version=version, chemistry=chemistry, credit=credit)
    capacity_ah = learnt.resting.soh * (learnt.ratings.nominal_ah or 0.0)
    _tell(f"Learnt from a cycle of {capacity_ah:.4g} Ah.", learnt.notes, output)


def _tell(source: str, notes: list[str], output: Path) -> None:
    for line in (
        source,
        *notes,
        f"Wrote {output}. Give it as --profile, or as profile in a [[battery]] table.",
    ):
        typer.echo(printable(line), err=True)
