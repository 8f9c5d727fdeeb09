"""The service's brokers: telemetry comes from `source`, and results go to `sink`.

Without a `[results_broker]` the two are one link.
"""

from collections.abc import Callable, Iterator

from cellgauge.config import Config
from cellgauge.config.broker import BrokerConfig
from cellgauge.mqtt.client import Session
from cellgauge.mqtt.link import Link
from cellgauge.mqtt.topics import status_topic
from cellgauge.mqtt.waker import Waker
from cellgauge.results.base import SCHEMA
from cellgauge.results.status import Status
from cellgauge.version import __version__


class Links:
    def __init__(self, config: Config, waker: Waker) -> None:
        self._gateway, self._waker = config.gateway, waker
        self.source = self.sink = self._new_link(config.broker, "")
        self.by_table = {"broker": self.source}
        if config.results_broker:
            self.sink = self._new_link(config.results_broker, "-results")
            self.by_table["results_broker"] = self.sink
        self._all = self.by_table.values()

    def __iter__(self) -> Iterator[Link]:
        return iter(self._all)

    @property
    def are_flushed(self) -> bool:
        return all(link.is_flushed for link in self._all)

    def read(self, is_enough: Callable[[], bool] = lambda: False) -> bool:
        """Handle what has arrived. True if that was all of it."""
        drained = self.source.read(is_enough)
        return (self.sink is self.source or self.sink.read()) and drained

    def maintain(self, now: float) -> None:
        for link in self._all:
            link.maintain(now)

    def write(self) -> None:
        for link in self._all:
            link.write()

    def wait(self, at_most_s: float) -> None:
        """Until a link has something to do, or the waker is woken."""
        self._waker.wait(self._all, min(at_most_s, *(link.longest_wait_s for link in self._all)))

    def say_goodbye(self) -> None:
        """A link that has not sent everything is left to its last will."""
        for link in self._all:
            if link.ready and link.is_flushed:
                link.say_goodbye()

    def close(self) -> None:
        for link in self._all:
            link.close()

    def _new_link(self, broker: BrokerConfig, suffix: str) -> Link:
        will = Status(state="offline", gateway=self._gateway, version=__version__, schema=SCHEMA)
        session = Session(
            broker.client_id or f"cellgauge-{self._gateway}{suffix}",
            status_topic(self._gateway),
            will.model_dump_json(exclude_unset=True).encode(),
        )
        return Link(broker, session, self._waker.wake)
