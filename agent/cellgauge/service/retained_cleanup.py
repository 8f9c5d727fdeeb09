"""What the broker retains of a battery that is gone, or that has a new id.

The work is noted in the commit that forgets or renames it, and struck out once the broker has
confirmed it. So whatever is interrupted is simply done again.
"""

from collections.abc import Iterable
from functools import partial
from itertools import islice

from cellgauge.mqtt.topics import result_topic
from cellgauge.results import KINDS
from cellgauge.service.results_broker import ResultsBroker
from cellgauge.sources.memory import Memory
from cellgauge.store.writer import Store

BATTERIES_AT_A_TIME = (
    5  # each takes some twenty messages, and no result should wait long behind them
)
_KEY = "retained/"


class RetainedCleanup:
    def __init__(self, store: Store, memory: Memory) -> None:
        self._store, self._memory = store, memory
        self._due: dict[str, list[str]] = memory.recall(_KEY)
        """By id, the kinds for which the broker may not hold what the store holds."""
        self._in_flight: set[str] = set()

    def clear(self, battery: str, kinds: Iterable[str]) -> None:
        if due := sorted({*self._due.get(battery, ()), *kinds}):
            self._due[battery] = due
            self._in_flight.discard(battery)
            self._memory.keep(_KEY + battery, due)

    def move(self, old: str, new: str, kinds: Iterable[str]) -> None:
        self.clear(old, listed := list(kinds))
        self.clear(new, listed)

    def connected(self) -> None:
        self._in_flight.clear()

    def send(self, broker: ResultsBroker) -> None:
        """Call it only when all is committed, and the broker has confirmed every result."""
        if not self._in_flight:
            for battery in list(islice(self._due, BATTERIES_AT_A_TIME)):
                self._in_flight.add(battery)
                self._send(broker, battery, self._due[battery])

    def _send(self, broker: ResultsBroker, battery: str, kinds: list[str]) -> None:
        """The broker answers in order, so its last answer speaks for all."""
        latest = self._store.latest(battery)
        payloads = {kind: b"" for kind in kinds if kind not in latest}
        if payloads:
            broker.addons.on_forget(battery, list(payloads))
        for kind, row in latest.items():
            if kind in kinds:
                payloads[kind] = broker.outbox.payload(row)
                broker.addons.on_result(KINDS[kind].model_validate_json(row.json))
        for number, (kind, payload) in enumerate(payloads.items(), 1):
            then = partial(self._done, battery, kinds) if number == len(payloads) else None
            topic = result_topic(broker.gateway, battery, kind)
            broker.publish(topic, payload, retain=True, then=then)

    def _done(self, battery: str, kinds: list[str]) -> None:
        """Unless more has fallen due for this id meanwhile."""
        if self._due.get(battery) is kinds:
            del self._due[battery]
            self._memory.drop(_KEY + battery)
            self._in_flight.discard(battery)
