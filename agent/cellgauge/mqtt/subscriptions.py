"""A session's topic filters, kept in step with the broker over one connection after another."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from cellgauge.mqtt.connection import Connection
from cellgauge.mqtt.topics import COMMANDS

FILTERS_PER_REQUEST = 8  # the most that AWS IoT Core takes


class Subscriptions:
    """`on_answered` is called whenever the broker has answered every subscription."""

    def __init__(self, on_answered: Callable[[], None]) -> None:
        self.wanted: list[str] = []
        self.stale: set[str] = set()
        """No longer wanted, but the session may still hold them."""
        self._on_answered = on_answered
        self._connection: Connection | None = None
        self._answers: dict[str, ReasonCode] = {}
        self._open_requests = 0

    @property
    def refused(self) -> list[str]:
        return [each for each, answer in self._answered() if answer.is_failure]

    @property
    def granted_at_qos_0(self) -> list[str]:
        return [each for each, answer in self._answered() if answer.value == 0]

    def connected(self, connection: Connection) -> None:
        self._connection, self._answers, self._open_requests = connection, {}, 0
        if not connection.session_present:
            self.stale.clear()
        self._unsubscribe(sorted(self.stale))
        self._subscribe(self.wanted)
        if not self._open_requests:
            self._on_answered()

    def change_to(self, filters: Iterable[str]) -> None:
        """The new ones go first, so that a filter which replaces another misses nothing."""
        before, self.wanted = set(self.wanted), list(dict.fromkeys(filters))
        self.stale.difference_update(self.wanted)
        self._subscribe([each for each in self.wanted if each not in before])
        self.drop(before)

    def drop(self, filters: Iterable[str]) -> None:
        """Unsubscribe from those of them that are not wanted."""
        unwanted = set(filters).difference(self.wanted)
        self.stale |= unwanted
        self._unsubscribe(sorted(unwanted))

    def _answered(self) -> list[tuple[str, ReasonCode]]:
        return [(each, self._answers[each]) for each in self.wanted if each in self._answers]

    def _subscribe(self, filters: list[str]) -> None:
        if connection := self._connection:
            for batch in _batches(filters):
                requests = _with_options(batch, connection.terms.protocol)
                connection.subscribe(requests, partial(self._subscribed, batch))
                self._open_requests += 1

    def _subscribed(self, filters: list[str], answers: Sequence[ReasonCode]) -> None:
        self._answers.update(zip(filters, answers, strict=False))
        self._open_requests -= 1
        if not self._open_requests:
            self._on_answered()

    def _unsubscribe(self, filters: list[str]) -> None:
        if self._connection:
            for batch in _batches(filters):
                self._connection.unsubscribe(batch, partial(self._unsubscribed, batch))

    def _unsubscribed(self, filters: list[str], _answers: Sequence[ReasonCode]) -> None:
        for each in filters:
            self.stale.discard(each)
            self._answers.pop(each, None)


def _with_options(filters: list[str], protocol: str) -> list[Any]:
    """A broker clears the retain flag of a live message, unless MQTT 5 is asked to keep it."""
    if protocol != "5":
        return [(each, 1) for each in filters]
    return [
        (each, SubscribeOptions(qos=1, retainAsPublished=each.startswith(COMMANDS)))
        for each in filters
    ]


def _batches(filters: list[str]) -> Iterator[list[str]]:
    for first in range(0, len(filters), FILTERS_PER_REQUEST):
        yield filters[first : first + FILTERS_PER_REQUEST]
