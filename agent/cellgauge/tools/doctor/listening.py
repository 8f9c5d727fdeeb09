"""Listens to everything on the broker for a while, and says what arrives."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from cellgauge.common.text import and_more, some
from cellgauge.config import Config
from cellgauge.errors import InputError
from cellgauge.models.bundle import Bundle
from cellgauge.mqtt.tap import Arrival, Tap
from cellgauge.samples import Samples
from cellgauge.sources.recognise import Suggestion, suggest_preset
from cellgauge.sources.router import Delivery, PayloadError, Router
from cellgauge.tools.doctor import readings
from cellgauge.tools.doctor.finding import Finding
from cellgauge.views.words import by_cause, count, duration

TICK_S = 0.25
MOST_TOPICS = 2000
MOST_SAMPLES = 2000  # judged, of each battery
MOST_LISTED = 5

_EMPTY = readings.Doubt(
    "empty", "fail", "no sample has both a voltage and a current: check the sensor, and the mapping"
)
_UNRATED = readings.Doubt(
    "unrated", "warn", "no ratings, so no capacity: add a [[battery]] whose match fits this id"
)
_SELDOM = readings.Doubt(
    "seldom", "warn", "only one sample came, so sampling may be too slow: try --listen 150"
)


def listen(
    config: Config,
    bundles: dict[str, Bundle],
    duration_s: float,
    show_progress: Callable[[float], None],
) -> Iterator[Finding]:
    """It publishes nothing but the keepalives of the config's own sources, as the service does."""
    ear = Ear(config)
    try:
        if _record(ear, ["#"], duration_s, show_progress):
            yield Finding("topics", "skip", "the broker lets us hear only the configured topics")
            if refused := _record(ear, ear.router.subscriptions, duration_s, show_progress):
                yield Finding(
                    "topics",
                    "fail",
                    f"the broker refused {some(refused)}, or hung up: check its ACL",
                )
    except InputError as error:
        yield Finding("broker", "fail", str(error))
        return
    yield from ear.findings(bundles, duration_s)


def _record(
    ear: "Ear", filters: list[str], duration_s: float, show_progress: Callable[[float], None]
) -> list[str]:
    """Returns the filters that were refused. Some brokers refuse by hanging up."""
    with Tap(ear.config.broker, filters) as tap:
        ear.router.reconnected()
        started = time.monotonic()
        while (passed_s := time.monotonic() - started) < duration_s:
            for topic, payload in ear.router.keepalives(time.time()):
                tap.publish(topic, payload)
            for arrival in tap.take(min(TICK_S, duration_s - passed_s)):
                ear.hear(arrival)
            ear.keep(ear.router.tick(time.time()), time.time())
            show_progress(passed_s / duration_s)
            if tap.refused == filters or not tap.connected:
                return filters
        return tap.refused


@dataclass
class _Heard:
    parts: list[Samples] = field(default_factory=list)
    samples: int = 0
    lead_s: float = 0.0


class Ear:
    """Sorts messages as the service would. No I/O."""

    def __init__(self, config: Config) -> None:
        self.config, self.router = config, Router(config.source)
        self._batteries: dict[str, _Heard] = defaultdict(_Heard)
        self._strays: dict[str, Suggestion | None] = {}
        self._rejected: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def hear(self, arrival: Arrival) -> None:
        topic, payload, retained, now_s = arrival
        strays = self.router.counters["other_topic"]
        try:
            self.keep(self.router.route(topic, payload, retained=retained, now_s=now_s), now_s)
        except PayloadError as error:
            self._rejected[error.cause] += 1
            self._examples.setdefault(error.cause, f"on {topic[:200]}, {error}")
        is_stray = self.router.counters["other_topic"] > strays
        if is_stray and not self._strays.get(topic) and len(self._strays) < MOST_TOPICS:
            self._strays[topic] = suggest_preset(topic, payload)

    def keep(self, deliveries: list[Delivery], now_s: float) -> None:
        for delivery in deliveries:
            if len(samples := delivery.samples):
                heard = self._batteries[delivery.battery]
                if heard.samples < MOST_SAMPLES:
                    heard.parts.append(Samples(samples.rows[:MOST_SAMPLES].copy()))
                heard.samples += len(samples)
                heard.lead_s = float(samples.time_s[-1]) - now_s

    def findings(self, bundles: dict[str, Bundle], duration_s: float) -> Iterator[Finding]:
        yield self._overview(duration_s)
        for cause, times in self._rejected.most_common(MOST_LISTED):
            message = f"{count(times, 'message')} rejected; {self._examples[cause]}"
            yield Finding("payloads", "fail", message)
        yield from self._judge_topics()
        yield from self._judge_batteries(bundles)

    def _overview(self, duration_s: float) -> Finding:
        within = f"in {duration(duration_s)}"
        if self._batteries:
            samples = count(sum(heard.samples for heard in self._batteries.values()), "sample")
            batteries = count(len(self._batteries), "battery")
            return Finding("telemetry", "ok", f"{samples} of {batteries} {within}")
        ignored = {k: n for k, n in self.router.counters.items() if k != "other_topic"}
        passed_over = f" (passed over: {text})" if (text := by_cause(ignored)) else ""
        return Finding(
            "telemetry",
            "fail",
            f"connected, but no sample arrived {within}{passed_over}: check that the equipment "
            f"publishes to {some(self.router.subscriptions)} and that the broker's ACL lets us "
            "read there. If it sends seldom, give a longer --listen",
        )

    def _judge_topics(self) -> Iterator[Finding]:
        by_suggestion = defaultdict(list)
        for topic, suggestion in self._strays.items():
            by_suggestion[suggestion].append(topic)
        unknown = by_suggestion.pop(None, [])
        for suggestion, topics in list(by_suggestion.items())[:MOST_LISTED]:
            assert suggestion
            message = f"no source reads {some(topics)}; the preset {suggestion.preset} would fit"
            yield Finding("topics", "warn", f"{message}, so add this", suggestion.config)
        if unknown:
            message = f"no source reads {some(unknown)}, and no preset finds a reading there"
            if self._batteries or by_suggestion:
                yield Finding("topics", "ok", message)
            else:
                yield Finding(
                    "topics", "warn", f"{message}: if that is a battery, map a [[source]]"
                )

    def _judge_batteries(self, bundles: dict[str, Bundle]) -> Iterator[Finding]:
        """Batteries with the same trouble share a finding."""
        troubled: dict[str, list[tuple[str, readings.Doubt]]] = defaultdict(list)
        sound = []
        for battery, heard in sorted(self._batteries.items()):
            samples = readings.measured(Samples.join(heard.parts))
            entry = self.config.battery_config(battery)
            bundle = bundles.get(entry.profile or "")
            ratings = bundle.complete(entry) if bundle else entry
            found = (
                list(readings.doubts(samples, ratings, heard.lead_s)) if len(samples) else [_EMPTY]
            )
            if ratings.nominal_ah is None and not entry.profile:
                found.append(_UNRATED)
            if heard.samples == 1:
                found.append(_SELDOM)
            for doubt in found:
                troubled[doubt.code].append((battery, doubt))
            if not found:
                sound.append(f"{battery}: {readings.describe(samples)}")
        for alike in troubled.values():
            names, (_, doubt) = some([battery for battery, _ in alike]), alike[0]
            yield Finding("readings", doubt.outcome, f"{names}: {doubt.message}")
        yield from (Finding("readings", "ok", line) for line in sound[:MOST_LISTED])
        if len(sound) > MOST_LISTED:
            yield Finding("readings", "ok", and_more(len(sound) - MOST_LISTED))
