"""Listens to everything on the broker for a while, and says what arrives."""

import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from functools import partial

from cellgauge.common.text import and_more, some
from cellgauge.config import Config
from cellgauge.config.source import ANNOUNCED, SourceConfig
from cellgauge.config.writing import table
from cellgauge.errors import InputError
from cellgauge.models.bundle import Bundle
from cellgauge.mqtt.tap import Arrival
from cellgauge.samples import Samples
from cellgauge.sources.recognise import Suggestion, Suggestions
from cellgauge.tools.doctor import readings
from cellgauge.tools.doctor.finding import Finding, Outcome
from cellgauge.tools.doctor.hearing import Hearing, record
from cellgauge.views.words import by_cause, count, duration

MOST_SUGGESTIONS = 5

_OUTCOMES: dict[str, Outcome] = {"problem": "warn", "ok": "ok", "note": "skip"}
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
) -> Generator[Finding, None, set[str] | None]:
    """Returns the batteries that it heard, or None if it could not listen.

    It publishes only what the service would: its sources' keepalives and rebirth requests.
    """
    ear = ListeningCheck(config)
    listen_to = partial(record, ear, config.broker, duration_s, show_progress)
    try:
        if listen_to(everything=True):
            yield Finding("topics", "skip", "the broker lets us hear only the configured topics")
            ear.router.reconnected()
            if refused := listen_to(everything=False):
                yield Finding(
                    "topics",
                    "fail",
                    f"the broker refused {some(refused)}, or hung up: check its ACL",
                )
    except InputError as error:
        yield Finding("broker", "fail", str(error))
        return None
    ear.finish(time.time())
    yield from ear.findings(bundles, duration_s)
    return set(ear.batteries)


class ListeningCheck(Hearing):
    """Judges what was heard on the broker."""

    def __init__(self, config: Config) -> None:
        super().__init__(config.source)
        self.config = config
        self._strays = Suggestions()
        self._trials: dict[Suggestion, Hearing] = {}  # what a source that is missing would find

    def hear(self, arrival: Arrival) -> bool:
        is_taken = super().hear(arrival)
        if is_taken and not arrival.topic.endswith("/config"):
            return True
        suggestion = self._strays.hear(arrival.topic, arrival.payload)
        if suggestion and not is_taken and suggestion.preset in ANNOUNCED:
            with suppress(InputError):  # no protobuf
                if suggestion not in self._trials and len(self._trials) < MOST_SUGGESTIONS:
                    missing = SourceConfig.model_validate(suggestion.keys)
                    self._trials[suggestion] = Hearing([*self.config.source, missing])
            if trial := self._trials.get(suggestion):
                trial.hear(arrival)
        return is_taken

    def findings(self, bundles: dict[str, Bundle], duration_s: float) -> Iterator[Finding]:
        yield self._overview(duration_s)
        for cause, times in self.rejected.most_common(MOST_SUGGESTIONS):
            message = f"{count(times, 'message')} rejected; {self.examples[cause]}"
            yield Finding("payloads", "fail", message)
        yield from self._judge_sources()
        yield from self._judge_topics()
        yield from self._judge_batteries(bundles)

    def _overview(self, duration_s: float) -> Finding:
        within = f"in {duration(duration_s)}"
        if self.batteries:
            samples = count(sum(heard.samples for heard in self.batteries.values()), "sample")
            batteries = count(len(self.batteries), "battery")
            return Finding("telemetry", "ok", f"{samples} of {batteries} {within}")
        if any(notice.code == "no_birth" for notice in self.router.notices()):
            message = "data came, but only a birth says what it is. The service may have heard one"
            return Finding("telemetry", "warn", f"{message}: see `cellgauge status`")
        ignored = {k: n for k, n in self.router.counters.items() if k != "other_topic"}
        passed_over = f" (passed over: {text})" if (text := by_cause(ignored)) else ""
        return Finding(
            "telemetry",
            "fail",
            f"connected, but no sample arrived {within}{passed_over}: check that the equipment "
            f"publishes to {some(self.router.subscriptions)} and that the broker's ACL lets us "
            "read there. If it sends seldom, give a longer --listen",
        )

    def _judge_sources(self) -> Iterator[Finding]:
        """What was made of the equipment that announces itself."""
        notices = self.router.notices()
        for level, outcome in _OUTCOMES.items():
            alike = [notice for notice in notices if notice.level == level]
            listed = alike if level == "problem" else alike[:MOST_SUGGESTIONS]
            for notice in listed:
                advice = table("[[source]]", notice.keys) if notice.keys else None
                yield Finding("sources", outcome, notice.message, advice)
            if len(alike) > len(listed):
                yield Finding("sources", outcome, and_more(len(alike) - len(listed)))
        for suggestion, trial in self._trials.items():
            trial.finish(time.time())
            known = {notice.message for notice in notices}
            news = [
                n for n in trial.router.notices() if n.level != "note" and n.message not in known
            ]
            if news:
                message = f"no source reads what is announced here, such as {news[0].message}"
                yield Finding("topics", "warn", f"{message}. Add this", suggestion.config)

    def _judge_topics(self) -> Iterator[Finding]:
        by_suggestion = defaultdict(list)
        for topic, suggestion in self._strays.by_topic.items():
            if not self.router.reads(topic):
                by_suggestion[suggestion].append(topic)
        unknown = by_suggestion.pop(None, [])
        for suggestion, topics in list(by_suggestion.items())[:MOST_SUGGESTIONS]:
            assert suggestion
            message = f"no source reads {some(topics)}; the preset {suggestion.preset} would fit"
            yield Finding("topics", "warn", f"{message}, so add this", suggestion.config)
        if unknown:
            message = f"no source reads {some(unknown)}, and no preset finds a reading there"
            if self.batteries or by_suggestion or self._trials:
                yield Finding("topics", "ok", message)
            else:
                yield Finding(
                    "topics", "warn", f"{message}: if that is a battery, map a [[source]]"
                )

    def _judge_batteries(self, bundles: dict[str, Bundle]) -> Iterator[Finding]:
        """Batteries with the same trouble share a finding."""
        troubled: dict[str, list[tuple[str, readings.Doubt]]] = defaultdict(list)
        sound = []
        for battery, heard in sorted(self.batteries.items()):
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
        yield from (Finding("readings", "ok", line) for line in sound[:MOST_SUGGESTIONS])
        if len(sound) > MOST_SUGGESTIONS:
            yield Finding("readings", "ok", and_more(len(sound) - MOST_SUGGESTIONS))
