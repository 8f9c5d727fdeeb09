"""Finds the batteries on a broker, whichever source reads them.

It starts with the sources that must speak first or subscribe ahead. When a message suggests
another, all that has been heard is heard again with that one added.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import methodcaller
from typing import NamedTuple

from cellgauge.common.text import some
from cellgauge.config.broker import BrokerConfig
from cellgauge.config.source import ANNOUNCED, QUANTITIES, SourceConfig
from cellgauge.errors import InputError
from cellgauge.mqtt.tap import Arrival
from cellgauge.samples import Samples
from cellgauge.sources.discovery.naming import slug
from cellgauge.sources.recognise import Suggestion, Suggestions
from cellgauge.sources.router import Router
from cellgauge.sources.source import Notice
from cellgauge.tools.doctor.hearing import Heard, Hearing, record
from cellgauge.tools.doctor.readings import measured

MOST_SOURCES = 64
MOST_KEPT_BYTES = 64 * 2**20
MESSAGE_BYTES = 400  # what it costs to keep one, beside its payload
MAINS_V = (90.0, 265.0)

Keys = dict[str, object]


class Found(NamedTuple):
    battery: str
    source: Keys
    """The `[[source]]` or `[[bus]]` table that reads it."""
    samples: Samples
    latest: Samples
    """One sample, with cell voltages if any had them."""
    is_sure: bool
    """Otherwise nothing shows that this voltage and current are a battery's."""

    @property
    def is_on_a_bus(self) -> bool:
        return "map" in self.source

    @property
    def read_by(self) -> str:
        return str(self.source["map" if self.is_on_a_bus else "preset"])


class Survey:
    def __init__(self, *, rebirth: bool = False, victron_portal: str | None = None) -> None:
        self.notes: list[str] = []
        self._tables: list[Keys] = [{"preset": "victron"}, {"preset": "home-assistant"}]
        if victron_portal:
            self._tables[0]["where"] = {"portal": victron_portal}
        self._sparkplug: Keys = {"preset": "sparkplug"} | ({"rebirth": True} if rebirth else {})
        with suppress(InputError):  # no protobuf: that is said if Sparkplug is heard
            Router([SourceConfig.model_validate(self._sparkplug)])
            self._tables.append(self._sparkplug)
        self._suggestions = Suggestions()
        self._suggested: dict[Suggestion, None] = {}
        self._log: list[Callable[[Hearing], object]] = []
        self._kept_bytes = 0
        self._hear_again()

    @property
    def subscriptions(self) -> list[str]:
        return self._hearing.subscriptions

    @property
    def _notices(self) -> list[Notice]:
        return self._hearing.router.notices()

    def listen(
        self, broker: BrokerConfig, duration_s: float, show_progress: Callable[[float], None]
    ) -> None:
        if record(self, broker, duration_s, show_progress, everything=True):
            refused = record(self, broker, duration_s, show_progress, everything=False)
            self.notes.append(
                f"the broker refused {some(['#', *refused])}, so equipment may have gone unheard"
            )

    def hear(self, arrival: Arrival) -> None:
        self._kept_bytes += len(arrival.payload) + MESSAGE_BYTES
        if suggestion := self._suggestions.hear(arrival.topic, arrival.payload):
            self._suggested[suggestion] = None
        self._run_and_record(methodcaller("hear", arrival))

    def tick(self, now_s: float) -> None:
        self._run_and_record(methodcaller("tick", now_s))
        in_place = [s.keys for s in self._suggested if s.topic is None or s.preset in ANNOUNCED]
        self._add([keys for keys in in_place if keys["preset"] not in ("victron", "sparkplug")])

    def requests(self, now_s: float) -> list[tuple[str, bytes]]:
        self._log.append(methodcaller("requests", now_s))  # so that none is sent twice
        return self._hearing.requests(now_s)

    def finish(self, pick: Callable[[Notice], str | None] = lambda notice: None) -> None:
        """Also tries what may be a battery: doubtful devices, and presets under other topics.

        `pick` gives one of a notice's choices, or nothing.
        """
        self._run_and_record(methodcaller("finish", time.time()))
        self._settle_rivals(pick)
        notices = self._notices
        self._add([n.keys for n in notices if n.code == "maybe_battery" and n.keys])
        self._add(list(self._presets_on_other_topics()))
        unread = [n for n in notices if n.level == "problem" or n.code == "sensor_missing"]
        self.notes += map(_as_note, unread)
        self.notes += [f"a message was rejected {text}" for text in self._hearing.examples.values()]
        if any(
            each.source and each.source.transactions for each in self._hearing.batteries.values()
        ):
            self.notes.append(
                "a charger's battery is its connector. If several vehicles use it, add identify = "
                '"vehicle" to its [[source]], and set match = "vehicle-*" in its [[battery]]'
            )
        if Suggestion("sparkplug") in self._suggested and self._sparkplug not in self._tables:
            self.notes.append("there is Sparkplug here, which needs `pip install protobuf`")

    def found(self) -> list[Found]:
        batteries = sorted(self._hearing.batteries.items())
        found = filter(None, (self._describe(battery, heard) for battery, heard in batteries))
        return [each for each in found if each.is_sure or not _reads_like_mains(each)]

    def _settle_rivals(self, pick: Callable[[Notice], str | None]) -> None:
        """Once a device's voltage is picked, its current may prove to have a rival too."""
        asked: set[str] = set()
        while open_ones := [n for n in self._notices if n.choices and n.message not in asked]:
            notice = open_ones[0]
            asked.add(notice.message)
            if notice.keys and (name := pick(notice)):
                device = notice.keys["device"]
                self._tables = [keys for keys in self._tables if keys.get("device") != device]
                self._add([notice.keys | {list(notice.keys)[-1]: name}])

    def _describe(self, battery: str, heard: Heard) -> Found | None:
        samples = measured(Samples.join(heard.parts))
        keys = next((keys for keys, source in self._sources if _has_read(source, heard)), None)
        if keys is None or not len(samples):
            return None
        is_moved = "battery" in keys and keys["preset"] != "native"
        has_cells = heard.latest.cell_voltages_v is not None
        has_signs = has_cells or math.isfinite(heard.latest.soc_pct[0])
        is_doubtful = "device" in keys and keys.keys().isdisjoint(QUANTITIES)
        is_sure = not is_doubtful and (has_signs or not is_moved)
        return Found(battery, keys, samples, heard.latest, is_sure)

    def _presets_on_other_topics(self) -> Iterator[Keys]:
        """Sources for presets that were heard under a topic of the user's own.

        Such a topic names one battery. For a charger that would merge its connectors, so it only
        gets a note.
        """
        unread = [
            suggestion
            for topic, suggestion in self._suggestions.by_topic.items()
            if suggestion and suggestion.topic
            if not self._hearing.router.reads(topic)
        ]
        for suggestion in dict.fromkeys(unread):
            usual = SourceConfig.model_validate({"preset": suggestion.preset}).battery
            if usual in (("{battery}",), (suggestion.preset,)):
                yield suggestion.keys | {"battery": slug(str(suggestion.topic))}
            else:
                self.notes.append(
                    f"{suggestion.topic} needs a source like this\n{suggestion.config}"
                )

    def _run_and_record(self, step: Callable[[Hearing], object]) -> None:
        step(self._hearing)
        if self._kept_bytes < MOST_KEPT_BYTES:
            self._log.append(step)

    def _add(self, tables: list[Keys]) -> None:
        new = [keys for keys in tables if keys not in self._tables]
        if new and len(self._tables) < MOST_SOURCES:
            self._tables = in_order((self._tables + new)[:MOST_SOURCES])
            self._hear_again()

    def _hear_again(self) -> None:
        tables: list[Keys] = [*self._tables, {"preset": "native"}]
        self._sources = [(keys, SourceConfig.model_validate(keys)) for keys in tables]
        self._hearing = Hearing(source for _, source in self._sources)
        for step in self._log:
            step(self._hearing)


def in_order(tables: list[Keys]) -> list[Keys]:
    """A preset goes before discovery: it needs no announcement, which may come seldom."""
    return sorted(tables, key=lambda keys: keys["preset"] in ANNOUNCED)


def _reads_like_mains(found: Found) -> bool:
    return MAINS_V[0] <= found.latest.voltage_v[0] <= MAINS_V[1]


def _as_note(notice: Notice) -> str:
    """Here a flag takes the place of the config's key."""
    text = notice.message.replace("set rebirth = true", "give --rebirth")
    return text.replace("in a [[source]]", "with --sensor NAME") if notice.choices else text


def _has_read(source: SourceConfig, heard: Heard) -> bool:
    if heard.source is not None:
        return heard.source is source
    return source.format == "native" and source.pattern().match(heard.topic) is not None
