"""Follows the state and availability topics of the batteries that have been announced.

- An empty announcement ends the reading of its sensors. The battery's history stays.
- A retained state is ignored, since its age is unknown.
- While an availability topic says offline, values are forgotten and states are ignored.
- While a sensor `Data Age` says that the values are old, they give no samples.
- After a restart, a device that neither announces itself nor sends a state for a while is dropped.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count

from cellgauge.config.source import SourceConfig
from cellgauge.sources.delivery import Delivery, gather
from cellgauge.sources.discovery.announcement import Availability
from cellgauge.sources.discovery.catalogue import Catalogue
from cellgauge.sources.discovery.feed import Feed
from cellgauge.sources.discovery.naming import Naming
from cellgauge.sources.discovery.remembered import Remembered
from cellgauge.sources.discovery.template import NotUnderstood, word_of
from cellgauge.sources.payload import decode
from cellgauge.sources.source import Context, Handler, Notice, Source

_FORMS = ("sensor/+/config", "sensor/+/+/config", "device/+/config", "device/+/+/config")


class DiscoverySource(Source):
    def __init__(
        self,
        config: SourceConfig,
        counters: Counter[str],
        earlier: Sequence[Source],
        context: Context,
    ) -> None:
        super().__init__(config, counters, earlier, context)
        self._patterns = [config.pattern(form) for form in _FORMS]
        self._catalogue = Catalogue(config, earlier, Naming(context.memory, self._name))
        self._feeds: dict[str, Feed] = {}
        self._readers: dict[str, list[Feed]] = {}  # by state topic
        self._watchers: dict[str, dict[Availability, list[Feed]]] = {}  # by availability topic
        self._online: dict[Availability, tuple[int, bool]] = {}
        self._order = count()
        self._left_over: list[Delivery] = []
        self._remembered = Remembered(context.memory, self._name, self._catalogue)
        self._follow_catalogue()

    def handler(self, topic: str) -> Handler | None:
        if any(pattern.match(topic) is not None for pattern in self._patterns):
            return partial(self._on_announcement, topic)
        if topic in self._readers or topic in self._watchers:
            return partial(self._on_message, topic)
        return None

    def tick(self, now_s: float) -> list[Delivery]:
        self._remembered.tick(now_s, self._context.stopwatch.listened_s)
        if self._catalogue.settle(now_s):
            self._follow_catalogue()
        done, self._left_over = self._left_over, []
        for feed in self._feeds.values():
            done += feed.join.tick(now_s)
        return done

    def start_over(self) -> None:
        """Announcements are kept, since some bridges neither retain them nor repeat them soon."""
        self._online.clear()
        for feed in self._feeds.values():
            self._left_over += feed.join.forget() + feed.follow_availability()

    def knows(self, battery: str) -> bool:
        return battery in self._feeds

    def notices(self) -> Iterable[Notice]:
        shared = (notice for feed in self._feeds.values() for notice in feed.join.notices())
        return [*self._catalogue.notices, *shared]

    def _on_announcement(
        self, topic: str, payload: bytes, retained: bool, now_s: float
    ) -> list[Delivery]:
        self._remembered.announce(topic, payload, now_s)
        return []

    def _on_message(
        self, topic: str, payload: bytes, retained: bool, now_s: float
    ) -> list[Delivery]:
        document, done = decode(payload), []
        for availability, feeds in self._watchers.get(topic, {}).items():
            with suppress(NotUnderstood):  # the catalogue has said so
                said = (word_of(availability.template).read(document) or "").lower()
                if said in (availability.online.lower(), availability.offline.lower()):
                    is_online = said == availability.online.lower()
                    self._online[availability] = next(self._order), is_online
                    done += [sample for feed in feeds for sample in feed.follow_availability()]
        feeds = [f for f in self._readers.get(topic, ()) if not self._is_taken(f.join.battery)]
        if feeds and retained:
            self._counters["retained_without_time"] += 1
            return done
        self._remembered.confirm(topic)
        return done + gather(
            (partial(f.put, topic, document, now_s) for f in feeds), self._counters
        )

    def _follow_catalogue(self) -> None:
        plans = self._catalogue.plans
        for battery in [b for b, feed in self._feeds.items() if feed.plan != plans.get(b)]:
            self._left_over += self._feeds.pop(battery).join.close_burst()
        self._readers, self._watchers = {}, {}
        for battery, plan in plans.items():
            if (feed := self._feeds.get(battery)) is None:
                feed = Feed(battery, plan, self.config, self._counters, self._online)
                self._feeds[battery] = feed
            for topic in feed.keys_by_topic:
                self._readers.setdefault(topic, []).append(feed)
            for each in feed.availabilities:
                self._watchers.setdefault(each.topic, {}).setdefault(each, []).append(feed)
        for unused in [a for a in self._online if a not in self._watchers.get(a.topic, ())]:
            del self._online[unused]
        announcements = [pattern.filter for pattern in self._patterns]
        self.filters = [*announcements, *sorted(self._watchers), *self._readers]
