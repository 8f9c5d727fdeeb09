"""cellgauge run"""

import signal
import sys

from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.cli.daemon import STOP_SIGNALS, QuietFlag, log_to_stderr


def command(config: ConfigFlag = None, quiet: QuietFlag = False) -> None:
    """Run the service: telemetry in over MQTT, results out.

    With no broker configured, it starts its own on 127.0.0.1:1883. Ctrl-C or SIGTERM saves
    everything and says `offline`.

    \b
    Example:
      cellgauge run --config cellgauge.toml
    """
    for number in STOP_SIGNALS:  # nothing needs saving yet
        signal.signal(number, lambda *_: sys.exit(0))

    from cellgauge.config import load_config

    settings = load_config(config)

    from cellgauge.service.lifecycle import Agent

    log_to_stderr(quiet=quiet)
    agent = Agent(settings)
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: agent.stop())
    agent.run()
