"""`cellgauge watch`: what `status` shows, live over MQTT."""

from __future__ import annotations

import json
import math
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.common.console import console
from cellgauge.common.text import printable
from cellgauge.errors import InputError

if TYPE_CHECKING:
    from cellgauge.mqtt.tap import Tap
    from cellgauge.views.summary.board import Board
    from cellgauge.views.summary.standing import Message

FRAME_S = 0.5


def command(
    battery: Annotated[
        str | None, typer.Argument(metavar="[BATTERY]", help="Show this one in full.")
    ] = None,
    broker: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="By default the config's, else 127.0.0.1:1883."),
    ] = None,
    config: ConfigFlag = None,
    gateway: Annotated[str | None, typer.Option(metavar="NAME", help="Only this gateway.")] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="N", help="Stop after so long, not at Ctrl-C.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print each result and status, one a line.")
    ] = False,
) -> None:
    """Follow gateways and their batteries live, from any machine.

    Into a pipe it prints a line for each change. For TLS or a password, give a config, with a login
    that no other client uses. Its [results_broker] is watched, if it has one.

    It knows only what the broker retains and what arrives: of a battery's earlier alerts, just the
    last. A broker may drop some of a large fleet's retained results.

    \b
    Examples:
      cellgauge watch --broker 127.0.0.1:1883
      cellgauge watch rack-07 --config cellgauge.toml
    """
    from cellgauge.config import load_config
    from cellgauge.config.broker import BrokerConfig
    from cellgauge.mqtt.tap import Tap
    from cellgauge.views.summary.board import Board

    if seconds is not None and not seconds > 0:
        raise InputError("--seconds must be above 0")
    for name in (battery, gateway):
        if name is not None and (not name or not name.isprintable() or set(name) & set("/+#")):
            raise InputError(f"{name!r} is no id: an id is printable, and has no / + or #")
    if broker:  # the config's password is meant for the config's broker alone
        target = BrokerConfig.at(broker)
    else:
        settings = load_config(config)
        target = settings.results_broker or settings.broker
    board = Board(gateway, battery)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # which restores the terminal
    with Tap(target, board.filters) as tap, suppress(KeyboardInterrupt):
        frames = _frames(tap, board, seconds or math.inf)
        if sys.stdout.isatty() and not as_json and not console().is_dumb_terminal:
            _draw(frames, tap, board, target.address)
        else:
            _print(frames, tap, board, as_json)


def _frames(tap: Tap, board: Board, duration_s: float) -> Iterator[list[Message]]:
    """What is new, a few times a second."""
    deadline = time.monotonic() + duration_s
    while (left_s := deadline - time.monotonic()) > 0:
        yield list(filter(None, map(board.take, tap.take(min(FRAME_S, left_s)))))
        if tap.refused:
            raise InputError(f"the broker refused {', '.join(tap.refused)}: check its ACL")


def _draw(frames: Iterator[list[Message]], tap: Tap, board: Board, address: str) -> None:
    from rich.live import Live
    from rich.text import Text

    from cellgauge.views.terminal.live import board_view

    screen = console()
    with Live(console=screen, auto_refresh=False) as live:
        for _ in frames:
            lines = board_view(board, address, tap.connected, screen.width, screen.height - 1)
            live.update(Text("\n").join(lines), refresh=True)


def _print(frames: Iterator[list[Message]], tap: Tap, board: Board, as_json: bool) -> None:
    from cellgauge.views.terminal.layout import plain, show
    from cellgauge.views.terminal.live import Changes

    changes, connected = Changes(board), True
    for messages in frames:
        if as_json and messages:
            print(*map(json.dumps, messages), sep="\n", flush=True)
        elif lines := changes.after(messages):
            show(map(plain, lines))
        if tap.connected != connected:
            connected = not connected
            typer.echo("connected again" if connected else "lost the broker; retrying", err=True)
    if not (board.gateways or board.standings):
        typer.echo(printable(f"nothing arrived on {' or '.join(board.filters)}"), err=True)
