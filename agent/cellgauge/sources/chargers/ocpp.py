"""OCPP's transactions. A bridge may forward a whole call or only its body, so keys tell its kind.

In 1.6 the token stands in StartTransaction, and the transaction's id in the answer to that.
StopTransaction has the id and no connector. In 2.0.1 every event has the id, and only one need have
the EVSE or the token.
"""

from __future__ import annotations

from typing import Any

from cellgauge.config.field_path import FieldPath
from cellgauge.config.source import SourceConfig
from cellgauge.sources.chargers.protocol import Protocol, as_map
from cellgauge.sources.chargers.transaction import (
    PERIODIC,
    Claim,
    Event,
    Proof,
    Station,
    Step,
    Transaction,
    as_id,
    running_on,
)
from cellgauge.sources.payload import PayloadError
from cellgauge.sources.vehicles import Vehicles

_CALL, _RESULT = 2, 3
_KEYS_OF_2 = frozenset({"eventType", "evse", "evseId"})
_CONTEXT = FieldPath("sampledValue.0.context")
_STEPS = {"Started": Step.STARTS, "Ended": Step.ENDS}


class _Ocpp(Protocol):
    def __init__(self, config: SourceConfig, vehicles: Vehicles | None) -> None:
        super().__init__(config, vehicles)
        self._records = [FieldPath(path) for path in config.records]

    def present_values(self, record: Any) -> Any:
        """Beside the periodic values may stand those of the start, or the means of an interval."""
        values = as_map(record).get("sampledValue")
        listed = map(as_map, values if type(values) is list else ())
        periodic = [value for value in listed if value.get("context", PERIODIC) == PERIODIC]
        has_voltage = any(value.get("measurand") == "Voltage" for value in periodic)
        return record | {"sampledValue": periodic} if has_voltage else record

    def context_of(self, record: Any) -> str:
        return as_id(_CONTEXT.find(record)) or PERIODIC

    def _unwrap(self, document: Any) -> tuple[str, str, dict[Any, Any]]:
        """The message's id, its action and its body. That is where `records` looks."""
        match document:
            case [kind, call, action, dict(body)] if kind == _CALL:
                return as_id(call), as_id(action), body
            case [kind, call, dict(body)] if kind == _RESULT:
                return as_id(call), "", body
        parents = (path.find_with_parent(document)[1] for path in self._records)
        return "", "", next(filter(None, map(as_map, parents)), {})


class Ocpp16(_Ocpp):
    connector_paths = ("connectorId",)

    def read(self, topic: str, document: Any) -> Event | None:
        call, action, body = self._unwrap(document)
        if not _KEYS_OF_2.isdisjoint(body):
            return None
        connector, number = as_id(body.get("connectorId")), as_id(body.get("transactionId"))
        if number in ("0", "-1"):  # it has none, as the central system was not reached
            number = ""
        if action == "StartTransaction" or "meterStart" in body:
            mark = f"{as_id(body.get('timestamp'))} {as_id(body.get('meterStart'))}".strip()
            claim = self._claim(body.get("idTag", ""), Proof.STARTED_IT)
            return Event(Step.STARTS, connector, mark=mark, call=call, claim=claim)
        if action == "StopTransaction" or "meterStop" in body:
            claim = self._claim(body.get("idTag"), Proof.STOPPED_IT)
            records = data if type(data := body.get("transactionData")) is list else None
            return Event(Step.ENDS, number=number, claim=claim, records=records)
        if "idTagInfo" in body and number:
            return Event(Step.IS_NUMBERED, number=number, call=call)
        # Other calls have these keys too, such as a request to stop.
        return Event(connector=connector, number=number if connector else "")

    def find(self, station: Station, event: Event, time_s: float) -> Transaction | None:
        if event.step is Step.STARTS:
            return self._started_before(station, event)
        if event.step is Step.IS_NUMBERED:
            return self._answered(station, event)
        if event.step is Step.ENDS:
            return self._stopped(station, event)
        running = running_on(station, event.connector)
        if not event.number or (running and running.number == event.number):
            return running
        key = event.connector, event.number
        earlier = next((t for t in station if (t.connector, t.number) == key), None)
        if running and not running.number and not (earlier and time_s <= earlier.latest_s):
            return running
        return earlier

    def _started_before(self, station: Station, event: Event) -> Transaction | None:
        """A start that got no answer is sent again, and may then be given another id."""
        key = event.connector, event.mark, event.claim.vehicle
        repeated = (t for t in station if event.mark and (t.connector, t.mark, t.vehicle) == key)
        found = next(repeated, None)
        if found and not found.has_samples and not found.has_ended:
            found.number = ""
        return found

    def _answered(self, station: Station, event: Event) -> Transaction | None:
        """The start that an answer belongs to.

        A bare answer has no call id. If two starts await one, MeterValues must tell them apart.
        """
        asked = [t for t in _unnumbered(station) if t.mark and t.call == event.call]
        return asked[0] if asked and all(t.has_samples for t in asked[1:]) else None

    def _stopped(self, station: Station, event: Event) -> Transaction | None:
        """Where no id was heard, it is the only transaction that it can be."""
        numbered = [t for t in station if event.number and t.number == event.number]
        candidates = [t for t in numbered if running_on(station, t.connector) is t]
        if numbered and len(candidates) < 2:
            return (candidates or numbered)[0]
        candidates = candidates or _unnumbered(station)
        fitting = [t for t in candidates if _may_stop(event.claim, t)]
        if candidates and len(fitting) != 1:
            raise PayloadError(
                "unknown_transaction",
                "a StopTransaction fits no single transaction: let the bridge forward the answers "
                "to StartTransaction too",
            )
        return fitting[0] if fitting else None


class Ocpp201(_Ocpp):
    connector_paths = ("evseId", "evse.id")

    def read(self, topic: str, document: Any) -> Event | None:
        _, _, body = self._unwrap(document)
        if _KEYS_OF_2.isdisjoint(body) and ("connectorId" in body or "meterStop" in body):
            return None
        connector = as_id(body.get("evseId", as_map(body.get("evse")).get("id")))
        about = as_map(body.get("transactionInfo"))
        if not (number := as_id(about.get("transactionId"))):
            return Event(connector=connector)
        step, order = _STEPS.get(as_id(body.get("eventType")), Step.GOES_ON), body.get("seqNo")
        stops = step is Step.ENDS or body.get("triggerReason") == "StopAuthorized"
        token = {} if about.get("stoppedReason") == "MasterPass" else as_map(body.get("idToken"))
        proof = Proof.STOPPED_IT if stops else Proof.STARTED_IT
        return Event(
            step,
            connector,
            number,
            mark=as_id(body.get("timestamp")) if step is Step.STARTS else "",
            claim=self._claim(token.get("idToken"), proof, token.get("type")),
            order=order if type(order) is int and 0 <= order < 2**31 else None,
        )

    def find(self, station: Station, event: Event, time_s: float) -> Transaction | None:
        if not event.number:
            return running_on(station, event.connector)
        for each in station:
            is_reused = event.mark and each.mark not in ("", event.mark)
            if each.number == event.number and not is_reused:
                return each
        return None


def _unnumbered(station: Station) -> list[Transaction]:
    """The open transactions whose id has not been heard."""
    return [t for t in station if not t.number and running_on(station, t.connector) is t]


def _may_stop(claim: Claim, transaction: Transaction) -> bool:
    return not claim.vehicle or transaction.vehicle in ("", claim.vehicle)
