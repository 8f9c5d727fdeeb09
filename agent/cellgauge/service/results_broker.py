"""The broker that gets the results, for the parts of the service that have more to tell it."""

from collections.abc import Callable
from typing import NamedTuple

from cellgauge.mqtt.link import Link
from cellgauge.service.best_effort import BestEffort
from cellgauge.service.hooks import Addons
from cellgauge.service.outbox import Outbox


class ResultsBroker(NamedTuple):
    gateway: str
    link: Link
    best_effort: BestEffort
    outbox: Outbox
    addons: Addons

    def publish(
        self, topic: str, payload: bytes, *, retain: bool, then: Callable[[], None] | None = None
    ) -> None:
        """On this connection only. `then` is called once the broker has taken or refused it."""
        self.best_effort.publish(self.link, topic, payload, retain=retain, then=then)
