"""cellgauge bridge"""

import signal
import time

from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.cli.daemon import STOP_SIGNALS, QuietFlag, log_to_stderr

SIGNAL_POLL_S = 0.25


def command(config: ConfigFlag = None, quiet: QuietFlag = False) -> None:
    """Read batteries over CAN and Modbus, and publish their telemetry.

    It reads each [[bus]] of the config, and publishes to its [broker], where `cellgauge run`
    listens. It sends no CAN frame, and writes no register.

    \b
    Example:
      cellgauge bridge --config cellgauge.toml
    """
    stops: list[int] = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, _: stops.append(number))

    from cellgauge.bridge.lifecycle import bridging
    from cellgauge.config import load_config
    from cellgauge.service import systemd

    settings = load_config(config)
    log_to_stderr(quiet=quiet)
    with bridging(settings) as check:
        systemd.notify("READY=1")
        while not stops:
            check()
            systemd.pet_watchdog()
            time.sleep(SIGNAL_POLL_S)
        systemd.notify("STOPPING=1")
