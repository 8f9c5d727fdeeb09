"""Sends the fleet's telemetry to a running service, and listens for its results."""

import json
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from cellgauge.config import Config
from cellgauge.config.service import StorageConfig
from cellgauge.mqtt.embedded import embedded_broker
from cellgauge.mqtt.tap import Tap
from cellgauge.mqtt.topics import result_topic
from cellgauge.service.lifecycle import running
from cellgauge.tools.demo.batteries import DEMO_CYCLES, Member
from cellgauge.tools.replay import Publisher, replay

GATEWAY = "demo"
SHOWN_KINDS = ("capacity", "grade", "trajectory", "usage", "summary")
CYCLES_PER_ROUND = 6
SHORTEST_ROUND_S = 0.4  # so that a person can follow it
LONGEST_ROUND_S = 20.0


def age_fleet(fleet: list[Member], state_dir: Path, seconds: float) -> Iterator[int]:
    """Yields the age whenever the results have caught up. Stops early after `seconds` of ageing."""
    with ExitStack() as stack:
        broker = stack.enter_context(embedded_broker())
        config = Config(
            gateway=GATEWAY,
            state_dir=state_dir,
            broker=broker,
            battery=[battery.config for battery in fleet],
            storage=StorageConfig(commit_interval_s=0.05),
        )
        stack.enter_context(running(config))
        tap = stack.enter_context(Tap(broker, [result_topic(GATEWAY, "+", k) for k in SHOWN_KINDS]))
        publishers = [
            stack.enter_context(closing(Publisher(broker, battery.name, binary=True)))
            for battery in fleet
        ]
        deadline = time.monotonic() + seconds
        for cycles in range(CYCLES_PER_ROUND, DEMO_CYCLES + 1, CYCLES_PER_ROUND):
            began = time.monotonic()
            for battery, publisher in zip(fleet, publishers, strict=True):
                replay([battery.age_to(cycles)], publisher, batch_size=5000, end=False)
            _listen(tap, fleet, began)
            yield cycles
            if time.monotonic() > deadline:
                return


def _listen(tap: Tap, fleet: list[Member], began: float) -> None:
    by_name = {battery.name: battery for battery in fleet}
    while (spent_s := time.monotonic() - began) < LONGEST_ROUND_S:
        if spent_s >= SHORTEST_ROUND_S and all(battery.is_answered for battery in fleet):
            return
        for arrival in tap.take(0.05):
            result = json.loads(arrival.payload)
            by_name[result["battery"]].latest[result["kind"]] = result
