"""The gateway's status: what it says, and when a new one is due."""

import logging
import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from cellgauge.common.text import some
from cellgauge.config import Config
from cellgauge.features.jit.cache import compiled_module
from cellgauge.mqtt.link import Link
from cellgauge.mqtt.terms import shortcomings
from cellgauge.mqtt.topics import GATEWAY_ITSELF
from cellgauge.results import AlertResult
from cellgauge.results.status import Problem, Status
from cellgauge.service.best_effort import BestEffort
from cellgauge.service.fleet import Fleet
from cellgauge.service.intake import Intake
from cellgauge.service.outbox import Outbox
from cellgauge.service.statistics import Statistics
from cellgauge.store.folder import damaged_files, mark_as_failing
from cellgauge.store.vehicle_key import KEY_FILE, damaged_keys
from cellgauge.store.writer import Store
from cellgauge.version import __version__

log = logging.getLogger(__name__)

SETTLED_S = 2.0  # a stream that pauses this long gets its totals reported
SETTLED_AT_MOST_EVERY_S = 10.0
FILTERS_NAMED = 12


@dataclass
class StatusBuilder:
    config: Config
    store: Store
    statistics: Statistics
    fleet: Fleet
    intake: Intake
    outbox: Outbox
    best_effort: BestEffort
    links: dict[str, Link]
    """By their table in the config."""
    _storage_failure: str | None = None
    _started_s: float = field(default_factory=time.time)
    _damaged: str = ""
    _damaged_keys: str = ""
    _problems: frozenset[str] = frozenset()
    _news: object = None
    _messages: int = 0
    _had_outbox: bool = False
    _reported_at: float = -math.inf
    _settled_at: float = -math.inf

    def __post_init__(self) -> None:
        self._damaged = ", ".join(path.name for path in damaged_files(self.config.state_dir))
        self._damaged_keys = some(path.name for path in damaged_keys(self.config.state_dir))
        mark_as_failing(self.config.state_dir, False)

    def set_storage_failure(self, cause: str | None) -> None:
        if cause != self._storage_failure:
            mark_as_failing(self.config.state_dir, cause is not None)
        self._storage_failure = cause

    def is_due(self, now: float) -> bool:
        return now - self._reported_at >= self.config.service.status_interval_s

    def has_news(self, now: float) -> bool:
        if self._news != self._what_is_new(now) or (self._had_outbox and self.outbox.is_empty):
            return True
        if (
            self._messages != self.statistics.counters["messages"]
            and now - self.intake.sample_at > SETTLED_S
            and now - self._settled_at > SETTLED_AT_MOST_EVERY_S
        ):
            self._settled_at = now
            return True
        return False

    def build(self, now: float) -> Status:
        self.fleet.refresh_summaries()
        counters = self.statistics.counters
        counters["results_dropped"] = self.store.meta("results_dropped", 0)
        self._reported_at, self._news = now, self._what_is_new(now)
        self._messages, self._had_outbox = counters["messages"], not self.outbox.is_empty
        problems = [Problem(code=code, message=text) for code, text in self._find_problems(now)]
        for problem in problems:
            if problem.code not in self._problems and not problem.code.endswith("unreachable"):
                log.warning("%s", problem.message)
        self._problems = frozenset(problem.code for problem in problems)
        readings: Counter[str] = +self.fleet.readings
        del readings["samples"]
        return Status(
            state="online",
            gateway=self.config.gateway,
            version=__version__,
            time_s=time.time(),
            started_s=self._started_s,
            last_sample_s=self.statistics.last_sample_s,
            batteries=len(self.fleet.batteries),
            outbox=self.store.count_unconfirmed(),
            counters=counters,
            rejected=self.statistics.rejected,
            ignored=self.statistics.ignored_earlier + self.intake.router.counters,
            readings=readings,
            last_gap=self.statistics.last_gap,
            problems=problems,
            compiled_kernels=compiled_module() is not None,
            brokers={table: link.terms for table, link in self.links.items() if link.terms},
        )

    def set_aside_alert(self) -> tuple[AlertResult, dict[str, str | int]] | None:
        """If the set-aside files have changed: the alert, and what to remember with it."""
        if self._damaged == self.store.meta("damaged_files", ""):
            return None
        seq = self.store.meta("gateway_seq", self.store.meta("seq_floor", 0)) + 1
        alert = AlertResult(
            gateway=self.config.gateway,
            battery=GATEWAY_ITSELF,
            seq=seq,
            time_s=time.time(),
            code="state_set_aside",
            message=self._set_aside_message() if self._damaged else "The damaged files are gone.",
            active=bool(self._damaged),
        )
        return alert, {"damaged_files": self._damaged, "gateway_seq": seq}

    def _what_is_new(self, now: float) -> object:
        """A fault that goes on and on is news ever more rarely."""
        counters = self.statistics.counters
        faults = ("rejected", "gaps", "messages_dropped", "monitor_errors", "addon_errors")
        counts = [counters[key] for key in faults] + [self.store.meta("results_dropped", 0)]
        counts += [len(self.fleet.batteries), sum(self.intake.router.counters.values())]
        return list(self._find_problems(now)), [_on_log_scale(count) for count in counts]

    def _find_problems(self, now: float) -> Iterator[tuple[str, str]]:
        for table, link in self.links.items():
            yield from _link_problems(table, link)
        source, limits = self.links["broker"], self.config.service
        quiet_s = now - max(self.intake.sample_at, self.intake.listening_since)
        if source.ready and quiet_s > limits.no_data_s:
            topics = some(self.intake.router.subscriptions, FILTERS_NAMED)
            text = f"connected, but no sample has arrived for over {limits.no_data_s:g} s"
            yield "no_data", f"{text}: check that the equipment publishes to {topics}"
        yield from self.intake.router.problems()
        if refusal := self.outbox.refusal:
            yield "results_refused", f"the broker refuses {refusal}: check its ACL; results wait"
        if result := self.outbox.too_large:
            text = f"the broker cannot take {result}, so it was not sent"
            yield "result_too_large", f"{text}: raise the limit; `cellgauge export` still has it"
        for refusal in self.best_effort.refusals:
            yield "publish_refused", refusal
        if self._storage_failure:
            text = f"cannot write to {self.config.state_dir} ({self._storage_failure})"
            yield "storage_failing", f"{text}: free some space; samples wait until then"
        if self._damaged:
            yield "state_set_aside", self._set_aside_message()
        if self._damaged_keys:
            text = f"a damaged key was set aside as {self._damaged_keys}, so vehicles have new ids"
            fix = f"restore {KEY_FILE} if you have a copy, then move that file away and restart"
            yield "vehicle_key_set_aside", f"{text}: {fix}"
        if len(self.fleet.batteries) >= limits.max_batteries:
            text = f"the limit of {limits.max_batteries:,} batteries is reached"
            yield "too_many_batteries", f"{text}: raise service.max_batteries to admit more"

    def _set_aside_message(self) -> str:
        return (
            f"a damaged state database was set aside as {self._damaged}, and history may be lost: "
            "check the storage, then move the file away and restart to clear this"
        )


def _link_problems(table: str, link: Link) -> Iterator[tuple[str, str]]:
    address = link.broker.address
    if link.failure:
        yield f"{table}_unreachable", link.failure
    if refused := some(link.subscriptions.refused, FILTERS_NAMED):
        yield "subscription_refused", f"the broker refused {refused}: check its ACL"
    if link.terms:
        yield from shortcomings(link.terms, address)
    if link.terms and link.terms.qos and (lesser := some(link.subscriptions.granted_at_qos_0)):
        text = f"{address} grants only QoS 0 for {lesser}"
        yield "no_qos_1", f"{text}, so it keeps none of that while the agent is away: allow QoS 1"


def _on_log_scale(count: int) -> int:
    """Exact up to 100, then one step for each tenth more."""
    return count if count <= 100 else 100 + int(math.log(count / 100, 1.1))
