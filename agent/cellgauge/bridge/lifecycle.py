"""Starts and stops the bridge, and logs when a battery begins or ceases to give samples."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cellgauge.bridge.battery import BusBattery
from cellgauge.bridge.port import Clock, Port, reading
from cellgauge.bridge.ports import ports_for
from cellgauge.bridge.uplink import Uplink
from cellgauge.config import Config
from cellgauge.errors import InputError

log = logging.getLogger(__name__)

OVERDUE_S = 10.0  # beyond the time in which a sample is due
UPLINK_FLUSH_S = 5.0
READING = "reading"


@contextmanager
def bridging(config: Config, clock: Clock = time.time) -> Iterator[Callable[[], None]]:
    """Runs the bridge in threads. Call what it yields a few times a second."""
    if not config.bus:
        raise InputError(
            "there is no [[bus]] to read: give --config with one, or have one written by "
            "`cellgauge setup --bus PORT --map NAME`"
        )
    uplink = Uplink(config.broker)
    ports = ports_for(config.bus, uplink.add, clock)
    for bus in config.bus:
        # With no table at all, the ratings may be in the config of a service elsewhere.
        if config.battery and (warning := config.why_unmatched(bus.battery)):
            log.warning("%s", warning)
    sending = threading.Thread(target=uplink.run, daemon=True)
    sending.start()
    try:
        with reading(ports):
            yield _Watch(ports, uplink).check
    finally:
        uplink.stop()
        sending.join(UPLINK_FLUSH_S)
        if uplink.unsent:
            log.warning("%d samples never reached the broker, and are lost", uplink.unsent)


class _Watch:
    def __init__(self, ports: list[Port], uplink: Uplink) -> None:
        self._ports, self._uplink = ports, uplink
        self._told: dict[BusBattery, str] = {}
        self._failing_at: dict[BusBattery, float] = defaultdict(float)

    def check(self) -> None:
        if self._uplink.fatal:
            raise self._uplink.fatal
        for port in self._ports:
            for battery in port.batteries:
                self._check(port, battery, time.monotonic())

    def _check(self, port: Port, battery: BusBattery, now: float) -> None:
        bus, sample, told = battery.bus, battery.latest, self._told.get(battery)
        due_at = battery.sampled_at + bus.every_s + battery.device.max_age_s
        if port.failure or now > due_at + OVERDUE_S:
            # A battery's cause may quote a value, so only the port's is told at each change.
            if told != port.failure:
                log.warning("%s: %s (will keep trying)", bus.battery, port.why_no_sample(battery))
            self._told[battery], self._failing_at[battery] = port.failure, now
        elif told != READING and sample and battery.sampled_at > self._failing_at[battery]:
            readings = sample.voltage_v[0], sample.current_a[0]
            log.info("%s: reading %s: %.2f V, %.2f A", bus.battery, bus.port, *readings)
            self._told[battery] = READING
