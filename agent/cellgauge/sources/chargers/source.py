"""A mapping whose readings belong to transactions."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from cellgauge.config.source import SourceConfig
from cellgauge.config.topic_pattern import BLANK
from cellgauge.sources.chargers.everest import Everest
from cellgauge.sources.chargers.ledger import Ledger
from cellgauge.sources.chargers.ocpp import Ocpp16, Ocpp201
from cellgauge.sources.chargers.protocol import Protocol
from cellgauge.sources.chargers.stand_in import stand_in_for
from cellgauge.sources.chargers.transaction import Event, Step, Transaction
from cellgauge.sources.delivery import Delivery, gather
from cellgauge.sources.mapped import MappedSource
from cellgauge.sources.payload import PayloadError, decode
from cellgauge.sources.readings import Blanks, Reading, Topic
from cellgauge.sources.source import Context, Handler, Source
from cellgauge.sources.vehicles import vehicle_at

CHARGER_PROTOCOLS: dict[str | None, type[Protocol]] = {
    "ocpp-1.6": Ocpp16,
    "ocpp-2.0.1": Ocpp201,
    "everest": Everest,
}
FLOWING_A = 0.1
_NO_CONNECTORS = ("", "0")  # the latter is the station's main meter


class _Message(NamedTuple):
    station: str
    blanks: Blanks
    document: Any
    event: Event
    readings: list[Reading]
    retained: bool
    now_s: float


class ChargerSource(MappedSource):
    def __init__(
        self,
        config: SourceConfig,
        counters: Counter[str],
        earlier: Sequence[Source],
        context: Context,
    ) -> None:
        super().__init__(config, counters, earlier, context)
        vehicles = context.vehicles if config.identify == "vehicle" else None
        self._by_vehicle = vehicles is not None
        self._protocol = CHARGER_PROTOCOLS[config.transactions](config, vehicles)
        shared = (source.ledger for source in earlier if isinstance(source, ChargerSource))
        self.ledger: Ledger = next(shared, None) or Ledger(context, counters)
        in_id = BLANK.findall("".join(config.battery))
        self._station_blanks = {"station", "module", *in_id}
        self._connector_blanks = [b for b in in_id if b.endswith(self._protocol.connector_paths)]
        self.filters += [pattern.filter for pattern in self._protocol.patterns]

    def handler(self, topic: str) -> Handler | None:
        quantities, blanks = self._held_on(topic)
        matches = (pattern.match(topic) for pattern in self._protocol.patterns)
        found = blanks if quantities else next((m for m in matches if m is not None), None)
        if found is None:
            return super().handler(topic)
        # Another blank, such as a call's action, differs between the messages of one charger.
        own = {name: found[name] for name in sorted(found.keys() & self._station_blanks)}
        station = f"{self._name} {'/'.join(own.values())}"
        return partial(self._on_message, topic, Topic(quantities, found), station, own)

    def tick(self, now_s: float) -> list[Delivery]:
        self.ledger.tick()
        return super().tick(now_s) + self.ledger.collect()

    def start_over(self) -> None:
        super().start_over()
        self.ledger.start_over()

    def _on_message(
        self,
        name: str,
        topic: Topic,
        station: str,
        blanks: Blanks,
        payload: bytes,
        retained: bool,
        now_s: float,
    ) -> list[Delivery]:
        document = decode(payload)
        if (event := self._protocol.read(name, document)) is None:
            self._counters["other_version"] += 1
            return []
        if retained and (self._by_vehicle or event.step is not Step.GOES_ON):
            self._counters["retained_event"] += 1
            return []
        self._keepalives.heard(topic.blanks, now_s)
        message = _Message(station, blanks, document, event, [], retained, now_s)
        # The event counts even if its readings cannot be read.
        read, follow = partial(self._read, topic, message), partial(self._follow, message)
        deliveries: list[Delivery] = gather((read, follow, self.ledger.collect), self._counters)
        if self.config.identify == "vehicle" and not self._by_vehicle:  # a tool, with no key
            return [replace(each, battery=vehicle_at(each.battery)) for each in deliveries]
        return deliveries

    def _read(self, topic: Topic, message: _Message) -> list[Delivery]:
        event, document, readings = message.event, message.document, message.readings
        records = event.records or self._readings.records_of(document)
        if records is None and not (self.config.records and event.concerns_a_transaction):
            records = [document]
        if records and topic.quantities:
            records = list(map(self._protocol.present_values, records))
            readings += self._readings.read(topic, document, records, lambda _: "")
        if event.step is Step.ENDS:
            readings.sort(key=lambda reading: reading.time_s or message.now_s)
        return []

    def _follow(self, message: _Message) -> list[Delivery]:
        """Gives the samples that belong to no transaction. The ledger has the others."""
        if (transaction := self._transaction(message)) is None:
            samples = [sample for sample, _ in self._samples(message, None)]
            if samples and self._by_vehicle:
                self._counters["not_charging"] += len(samples)
                return []
            return samples
        try:
            for sample, record in self._samples(message, transaction):
                context = self._protocol.context_of(record)
                self.ledger.add(transaction, sample.rows, message.event.step, context)
                self.held_s = message.now_s
        finally:
            self.ledger.after_message(transaction)
        return []

    def _transaction(self, message: _Message) -> Transaction | None:
        event, readings = message.event, message.readings
        if not (readings or event.concerns_a_transaction):
            return None
        time_s = readings[0].time_s if readings else None
        station = self.ledger.station(message.station)
        transaction = self._protocol.find(station, event, time_s or message.now_s)
        if transaction and time_s and self._has_lapsed(transaction, event, time_s):
            event = transaction.pass_token_on(event)
            self.ledger.end(transaction)
            transaction = None
        currents_a = (abs(reading.values.get("current_a", math.nan)) for reading in readings)
        flows = [current_a > FLOWING_A for current_a in currents_a if not math.isnan(current_a)]
        if transaction is None:
            is_guessed = self._by_vehicle and any(flows) and event.connector not in _NO_CONNECTORS
            if not (event.implies_a_transaction or is_guessed):
                return None
            transaction = self.ledger.begin(message.station, by_vehicle=self._by_vehicle)
        self.ledger.apply_event(transaction, event)
        if transaction.is_guessed and flows and not flows[-1]:
            transaction.is_ending = True
        return transaction

    def _has_lapsed(self, transaction: Transaction, event: Event, time_s: float) -> bool:
        """Only its connector ties a reading to the transaction, and that is no longer enough."""
        may_end_unheard = transaction.is_guessed or not self._protocol.queues_events
        is_loose = self._by_vehicle and may_end_unheard and not event.concerns_a_transaction
        return is_loose and transaction.has_lapsed_by(time_s)

    def _samples(
        self, message: _Message, transaction: Transaction | None
    ) -> Iterator[tuple[Delivery, Any]]:
        """The message's samples, each with the record that completed it."""
        if transaction and not message.readings:
            with suppress(PayloadError):  # the id may stand only beside readings
                self._place(message, transaction, None)
        for reading in message.readings:
            placed = reading._replace(battery=self._place(message, transaction, reading.record))
            for sample in self._put(placed, message.blanks, message.retained, message.now_s):
                yield sample, reading.record

    def _place(self, message: _Message, transaction: Transaction | None, record: Any) -> str:
        """The connector's battery id. One that was never named is the transaction's alone."""
        if transaction is None:
            return self._battery(message.blanks, record, message.document)
        if message.event.connector:
            transaction.place = self._battery(message.blanks, record, message.document)
            return transaction.place
        stand_in = stand_in_for(transaction.number)
        if not transaction.place:
            blanks = message.blanks | dict.fromkeys(self._connector_blanks, stand_in)
            transaction.place = self._battery(blanks, record, message.document)
        if stand_in in transaction.place:
            self._context.visits[transaction.place] = True
        return transaction.place
