"""What the service publishes besides results: the status, and the messages of add-ons and sources.

None of it is stored or waits, so a refusal is only counted and reported.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

from cellgauge.mqtt.hang_ups import Refusal, family
from cellgauge.mqtt.link import Link
from cellgauge.mqtt.topics import status_topic
from cellgauge.results.status import Problem, Status

log = logging.getLogger(__name__)

SHORTENED = Problem(
    code="status_shortened",
    message="the status is too large for the broker: raise its limit, or run `cellgauge status`",
)
BARE_FIELDS = {"schema_version", "state", "gateway", "version"}
SHORT_FIELDS = BARE_FIELDS | {"time_s", "last_sample_s", "batteries", "outbox", "counters"}


class BestEffort:
    def __init__(self, gateway: str, counters: Counter[str]) -> None:
        self._status_topic, self._counters = status_topic(gateway), counters
        self._refused: dict[tuple[Link, str], tuple[str, Refusal]] = {}
        """For each family of topics the first that was refused, until the broker takes it."""
        self._has_shortened = False

    @property
    def refusals(self) -> Iterator[str]:
        for (link, _), (topic, refusal) in self._refused.items():
            fix = "raise the limit" if refusal.too_large else "check its ACL"
            yield f"{link.broker.address} refuses {topic} ({refusal.reason}): {fix}"

    def publish(
        self,
        link: Link,
        topic: str,
        payload: bytes,
        *,
        retain: bool,
        then: Callable[[], None] | None = None,
    ) -> None:
        """`then` is called once the broker has taken or refused it."""
        confirm = partial(self._confirm, link, topic, then=then)
        link.publish(topic, payload, retain=retain, confirm=confirm)

    def publish_once(self, link: Link, topic: str, payload: bytes) -> None:
        link.publish_once(topic, payload, partial(self._confirm, link, topic))

    def publish_status(self, link: Link, status: Status) -> None:
        """As much of it as the broker takes."""
        if not link.ready:
            return
        payload = status.model_dump_json().encode()
        if link.is_too_large(self._status_topic, payload):
            self._counters["statuses_shortened"] += 1
            if not self._has_shortened:
                log.warning("%s", SHORTENED.message)
            self._has_shortened = True
            for payload in _shorter_forms(status):
                if not link.is_too_large(self._status_topic, payload):
                    break
        self.publish(link, self._status_topic, payload, retain=True)

    def _confirm(
        self,
        link: Link,
        topic: str,
        refusal: Refusal | None,
        then: Callable[[], None] | None = None,
    ) -> None:
        key = link, family(topic)
        if refusal:
            self._counters["publishes_refused"] += 1
            self._refused.setdefault(key, (topic, refusal))
        elif key in self._refused and self._refused[key][0] == topic:
            del self._refused[key]
        if then:
            then()


def _shorter_forms(status: Status) -> Iterator[bytes]:
    problems = [*status.problems, SHORTENED]
    codes = [Problem(code=problem.code, message="") for problem in problems]
    for fields, shown in ((SHORT_FIELDS, problems), (SHORT_FIELDS, codes), (BARE_FIELDS, codes)):
        shorter = status.model_copy(update={"problems": shown})
        yield shorter.model_dump_json(include=fields | {"problems"}).encode()
    yield status.model_dump_json(include=BARE_FIELDS).encode()
