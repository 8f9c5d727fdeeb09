"""The transactions of all chargers, across restarts, and the battery that each one's samples go to.

If a battery is a connector, its samples go on at once. If it is a vehicle, they wait for the end of
the transaction and go on together. That is because the token may come late, events may come out of
order, and two charges must not mingle in one history.

A transaction is remembered past its end, so that a message that is sent again counts once.
"""

from __future__ import annotations

import struct
import time
from collections import Counter
from dataclasses import fields
from itertools import count

import numpy as np

from cellgauge.samples import ROW, Samples
from cellgauge.sources.chargers.held import Held, connected_samples
from cellgauge.sources.chargers.transaction import PERIODIC, Event, Station, Step, Transaction
from cellgauge.sources.delivery import Delivery
from cellgauge.sources.source import Context
from cellgauge.sources.vehicles import vehicle_at
from cellgauge.units import DAY_S

MAX_TRANSACTIONS = 20_000
MAX_UNFILED_BYTES = 250_000 * ROW.itemsize
REMEMBERED_S = 7 * DAY_S  # a charger that was offline sends the rest when it is back
LATE_EVENTS_S = 3.0  # an end waits this long for the events that it has overtaken
SHORTEST_GUESS_S = 30.0  # a shorter flow of current is the tail of the transaction before
_KEY = "transactions/"
_FIELDS = [field.name for field in fields(Transaction)]
_time_and_voltage = struct.Struct("<2d").unpack_from


class Ledger:
    def __init__(self, context: Context, counters: Counter[str]) -> None:
        self._context, self._memory, self._counters = context, context.memory, counters
        self._done: list[Delivery] = []
        self._stations: dict[str, Station] = {}
        stored = [
            Transaction(**{name: values[name] for name in _FIELDS if name in values})
            for values in self._memory.recall(_KEY).values()
        ]
        for each in sorted(stored, key=lambda each: each.serial, reverse=True):
            self._stations.setdefault(each.station, []).append(each)
        self._all = {t.serial: t for t in sorted(stored, key=lambda each: each.heard_s)}
        """Longest unheard first."""
        self._waiting = {t.serial: t for t in stored if t.waits}
        self._held = Held(context.memory, self._all.keys())
        self._origin_s = max((each.heard_s for each in stored), default=0.0)
        self._listening_since_s = self._now_s
        self._serials = count(max(self._all, default=0) + 1)

    @property
    def _now_s(self) -> float:
        """A clock that runs only while we listen. It goes on from one run to the next."""
        return self._origin_s + self._context.stopwatch.listened_s

    def station(self, name: str) -> Station:
        return self._stations.get(name, [])

    def collect(self) -> list[Delivery]:
        """The deliveries so far.

        They have left the memory, so they must be stored in the same commit.
        """
        done, self._done = self._done, []
        return done

    def begin(self, station: str, *, by_vehicle: bool) -> Transaction:
        if len(self._all) >= MAX_TRANSACTIONS:
            self._forget(next(iter(self._all.values())))
        transaction = Transaction(next(self._serials), station, by_vehicle)
        self._stations.setdefault(station, []).insert(0, transaction)
        self._all[transaction.serial] = transaction
        return transaction

    def apply_event(self, transaction: Transaction, event: Event) -> None:
        """Applies an event.

        A transaction that takes a connector ends any other that is open there.
        """
        if event.connector and not transaction.connector:
            for other in self.station(transaction.station):
                if other.is_open and other.connector == event.connector:
                    self._end_stream(other)
                    self._save(other)
        transaction.learn(event)

    def add(self, transaction: Transaction, row: bytes, step: Step, context: str) -> None:
        time_s, voltage_v = _time_and_voltage(row)
        transaction.read_s = max(transaction.read_s, time_s)
        cause = transaction.objection_to(time_s, step, context)
        if cause or (transaction.by_vehicle and voltage_v <= 0):
            self._counters[cause or "not_charging"] += 1
            return
        transaction.first_s = min(transaction.first_s, time_s)
        transaction.latest_s = max(transaction.latest_s, time_s)
        transaction.is_sampled |= context == PERIODIC
        transaction.is_open = True
        if transaction.by_vehicle:
            self._held.add(transaction.serial, row)
        else:
            transaction.battery = transaction.place
            self._done.append(Delivery(transaction.battery, row))

    def after_message(self, transaction: Transaction) -> None:
        """Ends, saves or forgets the transaction. Call it last for each message about it."""
        transaction.heard_s = self._now_s
        self._all[transaction.serial] = self._all.pop(transaction.serial)
        if transaction.is_ending and not (transaction.by_vehicle and transaction.lacks_events):
            self._end_stream(transaction)
        if transaction.has_ended and not (transaction.number or transaction.battery):
            self._forget(transaction)
        else:
            self._save(transaction)
        while self._held.size_bytes > MAX_UNFILED_BYTES:
            self._hand_on(fullest := self._all[self._held.fullest], end=False)
            self._save(fullest)

    def end(self, transaction: Transaction) -> None:
        """Ends a transaction whose end was not heard."""
        transaction.is_ending = True
        self.after_message(transaction)

    def tick(self) -> None:
        """Ends the streams of silent transactions.

        A later message still belongs to its transaction.
        """
        now_s = self._now_s
        for each in list(self._waiting.values()):
            patience_s = LATE_EVENTS_S if each.is_ending else self._context.silence_s
            if now_s - max(each.heard_s, self._listening_since_s) >= patience_s:
                self._end_stream(each)
                self._save(each)
        while (oldest := next(iter(self._all.values()), None)) and not oldest.waits:
            if now_s - oldest.heard_s < REMEMBERED_S:
                break
            self._forget(oldest)

    def start_over(self) -> None:
        """Restarts the count of silence, so that the broker's queued messages can arrive."""
        self._listening_since_s = self._now_s

    def _end_stream(self, transaction: Transaction) -> None:
        if transaction.is_open:
            self._hand_on(transaction, end=True)
        transaction.is_open = False
        transaction.has_ended = transaction.is_ending or transaction.is_guessed

    def _hand_on(self, transaction: Transaction, *, end: bool) -> None:
        samples = self._take(transaction)
        if len(samples):
            transaction.battery = self._battery_of(transaction)
            transaction.handed_on_s = transaction.latest_s
            self._context.visits[transaction.battery] = transaction.battery != transaction.vehicle
        if transaction.battery:
            self._done.append(Delivery(transaction.battery, samples.rows.tobytes(), end=end))

    def _take(self, transaction: Transaction) -> Samples:
        held = self._held.take(transaction.serial)
        if transaction.is_shuffled:
            held = held[np.argsort(held.time_s, kind="stable")]
        samples = connected_samples(held)
        span_s = transaction.latest_s - transaction.first_s
        if not span_s or (transaction.is_guessed and span_s < SHORTEST_GUESS_S):
            samples = held[:0]
        if len(samples) < len(held):
            self._counters["not_charging"] += len(held) - len(samples)
        return samples

    def _battery_of(self, transaction: Transaction) -> str:
        """The vehicle's id, or else an id for this charge alone.

        A token that was charging elsewhere at the same time does not identify one vehicle.
        """
        busy = {
            other.battery
            for other in self._all.values()
            if other.first_s < transaction.latest_s
            and transaction.first_s < other.latest_s
            and other is not transaction
        }
        if transaction.vehicle and transaction.vehicle not in busy:
            return transaction.vehicle
        self._counters["token_in_use" if transaction.vehicle else "no_token"] += 1
        start = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(transaction.first_s))
        alone = f"{vehicle_at(transaction.place)}-{start}"
        return f"{alone}-{transaction.serial}" if alone in busy else alone

    def _save(self, transaction: Transaction) -> None:
        values = {name: getattr(transaction, name) for name in _FIELDS}
        self._memory.keep(f"{_KEY}{transaction.serial}", values)
        if transaction.waits:
            self._waiting[transaction.serial] = transaction
        else:
            self._waiting.pop(transaction.serial, None)

    def _forget(self, transaction: Transaction) -> None:
        if transaction.waits:
            self._end_stream(transaction)
        del self._all[transaction.serial]
        self._waiting.pop(transaction.serial, None)
        (station := self._stations[transaction.station]).remove(transaction)
        if not station:
            del self._stations[transaction.station]
        self._memory.drop(f"{_KEY}{transaction.serial}")
