"""Keeps the links subscribed to what the router and the add-ons want, which changes as they learn.

A persistent session keeps its filters when the agent stops, so the store remembers them. At the
next start, one that came from an earlier config is dropped at once. One that was learnt stays until
retained messages have had time to teach it again.
"""

import json

from cellgauge.mqtt.link import Link
from cellgauge.service.hooks import Addons
from cellgauge.sources.router import Router
from cellgauge.store.writer import Store

RELEARN_S = 60.0
HELD, HELD_FOR_RESULTS, LEARNT = "subscriptions", "results_subscriptions", "learnt_subscriptions"


class SubscriptionKeeper:
    def __init__(
        self,
        store: Store,
        source: Link,
        sink: Link,
        router: Router,
        addons: Addons,
        commands: list[str],
    ) -> None:
        self._commands = commands
        self._store, self._router, self._addons = store, router, addons
        self._source, self._sink = source, sink
        self._links = {HELD: source} if sink is source else {HELD: source, HELD_FOR_RESULTS: sink}
        self._of_router: list[str] | None = None
        self._of_addons: list[str] | None = None
        self._configured: set[str] = set()
        self._inherited = self._stored(LEARNT)
        """Learnt by an earlier run, and not yet by this one."""
        self._relearnt_at: float | None = None

    def start(self) -> None:
        """Once the add-ons have started, and before the links connect."""
        self.follow()
        self._configured = set(self._source.subscriptions.wanted)
        for key, link in self._links.items():
            link.subscriptions.drop(self._stored(key) - self._inherited)

    def follow(self) -> None:
        """Cheap while nothing changes: both lists are replaced, never edited."""
        router, addons = self._router.subscriptions, self._addons.subscriptions
        if router is self._of_router and addons is self._of_addons:
            return
        self._of_router, self._of_addons = router, addons
        self._inherited.difference_update(router)
        if self._sink is self._source:
            self._source.subscriptions.change_to([*router, *addons, *self._commands])
        else:
            self._source.subscriptions.change_to(router)
            self._sink.subscriptions.change_to([*addons, *self._commands])

    def tick(self, now: float) -> dict[str, str]:
        """Returns what the store has yet to remember."""
        if not self._source.ready:
            self._relearnt_at = None
        elif self._relearnt_at is None:
            self._relearnt_at = now + RELEARN_S
        elif self._inherited and now >= self._relearnt_at:
            self._source.subscriptions.drop(self._inherited)
            self._inherited = set()
        held = {
            key: link.subscriptions.stale.union(link.subscriptions.wanted)
            for key, link in self._links.items()
        }
        held[HELD] |= self._inherited
        held[LEARNT] = self._inherited.union(self._router.subscriptions) - self._configured
        texts = {key: json.dumps(sorted(filters)) for key, filters in held.items()}
        return {key: text for key, text in texts.items() if text != self._store.meta(key, "[]")}

    def _stored(self, key: str) -> set[str]:
        return set(json.loads(self._store.meta(key, "[]")))
