"""cellgauge replay"""

import math
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.cli.log_flags import with_log_flags
from cellgauge.common.console import progress
from cellgauge.common.text import printable
from cellgauge.errors import InputError
from cellgauge.sources.logs.options import LogOptions


@with_log_flags
def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A log or a cycler's export.")],
    battery: Annotated[str, typer.Option(metavar="ID", help="The battery's id.")],
    broker: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="By default the config's, else 127.0.0.1:1883."),
    ] = None,
    config: ConfigFlag = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="A multiple of the log's pace; else full speed."),
    ] = None,
    batch: Annotated[
        int, typer.Option(min=1, metavar="N", help="The most samples in a message.")
    ] = 5000,
    msgpack: Annotated[bool, typer.Option(help="Send MessagePack, or else JSON.")] = True,
    end: Annotated[
        bool, typer.Option(help="Mark the end, so the last results come at once.")
    ] = True,
    *,
    log_options: LogOptions,
) -> None:
    """Publish a log as telemetry, for a running service to work on.

    For TLS or a password, give a config with a [broker] table.

    \b
    Example:
      cellgauge replay cell7.csv --battery cell7 --broker 127.0.0.1:1883
    """
    from cellgauge.config import load_config
    from cellgauge.config.broker import BrokerConfig
    from cellgauge.sources.logs import open_log
    from cellgauge.sources.native import check_battery_id
    from cellgauge.tools.replay import Publisher, replay

    check_battery_id(battery)
    if speed is not None and not 0 < speed < math.inf:
        raise InputError("--speed must be above 0; leave it out for full speed")
    # The config's password is meant for the config's broker alone.
    target = BrokerConfig.at(broker) if broker else load_config(config).broker
    source = open_log(log, log_options)
    chunks = iter(source)
    if (first := next(chunks, None)) is None:
        raise InputError(f"{log} holds no samples")
    with (
        closing(Publisher(target, battery, binary=msgpack)) as publisher,
        progress(f"Replaying {log.name}") as advance,
    ):
        replay(
            chain([first], chunks),
            publisher,
            batch_size=batch,
            speed=speed,
            end=end,
            on_batch=lambda: advance(source.progress),
        )
    for note in source.notes:
        typer.echo(f"note: {printable(note)}", err=True)
    if publisher.terms.qos < 1:
        typer.echo("note: the broker has no QoS 1, so a busy service may miss samples", err=True)
    sent = f"{publisher.samples:,} samples of {battery} in {publisher.messages:,} messages"
    typer.echo(f"Sent {sent} to {printable(target.address)}.", err=True)
