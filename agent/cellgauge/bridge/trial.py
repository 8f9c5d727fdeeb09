"""Reads the named buses for a few seconds, for `setup` and `doctor`. Nothing is published."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from cellgauge.bridge.port import INPUT_WAIT_S, reading
from cellgauge.bridge.ports import ports_for
from cellgauge.config.bus import BusConfig
from cellgauge.samples import Samples

TRIAL_EVERY_S = 1.0


class Trial(NamedTuple):
    bus: BusConfig
    samples: Samples
    failure: str | None
    """Cause and fix, if there is no sample."""


def try_buses(
    buses: Sequence[BusConfig], duration_s: float, show_progress: Callable[[float], None]
) -> list[Trial]:
    """It ends early at Ctrl-C, or when no port can be read."""
    parts: dict[str, list[Samples]] = defaultdict(list)
    hastened = [
        bus.model_copy(update={"every_s": min(bus.every_s, TRIAL_EVERY_S)}) for bus in buses
    ]
    ports = ports_for(hastened, lambda battery, sample: parts[battery].append(sample))
    with reading(ports), suppress(KeyboardInterrupt):
        started = time.monotonic()
        while (spent_s := time.monotonic() - started) < duration_s:
            if all(port.failure for port in ports):
                break
            show_progress(spent_s / duration_s)
            time.sleep(min(INPUT_WAIT_S, duration_s - spent_s))
    causes = {
        battery.bus.battery: None if battery.latest else port.why_no_sample(battery)
        for port in ports
        for battery in port.batteries
    }
    return [Trial(bus, Samples.join(parts[bus.battery]), causes[bus.battery]) for bus in buses]
