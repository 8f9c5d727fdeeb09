"""cellgauge run"""

import logging
import os
import signal
import sys
from typing import Annotated

import typer

from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.common.text import printable

STOP_SIGNALS = signal.SIGTERM, signal.SIGINT


def command(
    config: ConfigFlag = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Log only problems.")] = False,
) -> None:
    """Run the service: telemetry in over MQTT, results out.

    With no broker configured, it starts its own on 127.0.0.1:1883. Ctrl-C or SIGTERM saves
    everything and says `offline`.

    \b
    Example:
      cellgauge run --config cellgauge.toml
    """
    for number in STOP_SIGNALS:  # nothing needs saving yet
        signal.signal(number, lambda *_: sys.exit(0))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would only cost memory
    for unused in ("scipy", "cffi"):  # numba loads them if it finds them, and no kernel needs them
        sys.modules.setdefault(unused, None)  # type: ignore[arg-type]

    from cellgauge.config import load_config

    settings = load_config(config)

    from cellgauge.service.lifecycle import Agent

    handler = logging.StreamHandler()
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # journald adds its own
    handler.setFormatter(_PrintableFormatter(f"{stamp}%(levelname)s %(message)s", "%F %T"))
    logging.basicConfig(handlers=[handler])
    logging.getLogger("cellgauge").setLevel(logging.WARNING if quiet else logging.INFO)
    agent = Agent(settings)
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: agent.stop())
    agent.run()


class _PrintableFormatter(logging.Formatter):
    """Topics and payloads are quoted in the log, and must not forge lines or steer a terminal."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))
