"""How an add-on hangs on the service. Add-ons live on the broker that gets the results."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any, Protocol

from paho.mqtt.matcher import MQTTMatcher
from pydantic import JsonValue

from cellgauge.config import Config
from cellgauge.models.bundle import Bundle
from cellgauge.mqtt.connection import Message
from cellgauge.results import Result
from cellgauge.results.status import Status

log = logging.getLogger(__name__)


class Host(Protocol):
    """What an add-on may ask of the service, in the service's thread."""

    config: Config

    @property
    def bundles(self) -> Mapping[str, Bundle]:
        """By the value of `profile` in the config."""

    def use_bundle(self, profile: str, bundle: Bundle) -> None:
        """Swap between two samples. Raises BundleError, and changes nothing, if it is unfit."""

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """At QoS 1, where the results go. Not kept over a lost connection: see `on_connect`.

        If the broker refuses it, the status says so.
        """

    def refresh_status(self) -> None:
        """Publish a new status soon. Safe in any thread."""


class Addon:
    """Override what you need. Every hook runs in the service's thread, so keep it short.

    An error in `start` stops the service. An error in another hook is logged and counted.
    """

    subscriptions: Sequence[str] = ()
    """Topic filters for `on_message`. Read after `start`, and after each `on_message`."""

    def start(self, service: Host) -> None:
        """The state folder is locked, and no sample has been fed: the time for `use_bundle`."""

    def on_connect(self) -> None:
        """After each connect, once subscribed."""

    def on_room(self) -> None:
        """The broker could take more, and no result waits for it: publish a few of many."""

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        """The message is acknowledged after this returns, so it may come twice."""

    def on_result(self, result: Result) -> None:
        """The result is durable, and about to be published."""

    def on_forget(self, battery: str, kinds: Sequence[str]) -> None:
        """Drop all that stands for a battery, which has results of these kinds. May come twice."""

    def status(self) -> dict[str, JsonValue]:
        """Fields for `addons` in the status."""
        return {}

    def on_status(self, status: Status) -> None:
        """A new status is about to be published."""

    def stop(self) -> None:
        """Release what `start` took."""


class Addons:
    """All add-ons as one, whose errors cannot reach the service."""

    def __init__(self, addons: Sequence[Addon], counters: Counter[str]) -> None:
        self.subscriptions: list[str] = []
        self._addons, self._counters = addons, counters
        self._by_topic = MQTTMatcher()
        self._started = ExitStack()

    def start(self, service: Host) -> None:
        for addon in self._addons:
            addon.start(service)
            self._started.callback(self._call, addon.stop)
        self._read_subscriptions()

    def stop(self) -> None:
        self._started.close()

    def offer(self, message: Message) -> bool:
        """True if an add-on subscribed to the message."""
        takers = set[Addon]()
        with suppress(RecursionError):  # a topic that nobody can have meant
            takers.update(*self._by_topic.iter_match(message.topic))
        for addon in takers:
            self._call(addon.on_message, message.topic, message.payload, message.retained)
        if takers:
            self._read_subscriptions()
        return bool(takers)

    def on_connect(self) -> None:
        for addon in self._addons:
            self._call(addon.on_connect)

    def on_room(self) -> None:
        for addon in self._addons:
            self._call(addon.on_room)

    def on_result(self, result: Result) -> None:
        for addon in self._addons:
            self._call(addon.on_result, result)

    def on_forget(self, battery: str, kinds: Sequence[str]) -> None:
        for addon in self._addons:
            self._call(addon.on_forget, battery, kinds)

    def status(self) -> dict[str, JsonValue]:
        fields = (self._call(addon.status) or {} for addon in self._addons)
        return {key: value for own in fields for key, value in own.items()}

    def on_status(self, status: Status) -> None:
        for addon in self._addons:
            self._call(addon.on_status, status)

    def _read_subscriptions(self) -> None:
        self.subscriptions = sorted({t for addon in self._addons for t in addon.subscriptions})
        self._by_topic = MQTTMatcher()
        for topic in self.subscriptions:
            self._by_topic[topic] = [a for a in self._addons if topic in a.subscriptions]

    def _call(self, hook: Callable[..., Any], *arguments: object) -> Any:
        try:
            return hook(*arguments)
        except Exception:
            log.exception("%s failed", hook.__qualname__)
            self._counters["addon_errors"] += 1
            return None
