"""Charging sessions as chargers report them. Ids and values are made up.

Keys and order follow libocpp (v16/charge_point_impl.cpp, v2/functional_blocks/transaction.cpp) and
EVerest's modules API and evse_manager_consumer_API.
"""

from dataclasses import dataclass
from datetime import UTC, datetime

START_S = 1_790_000_000


def iso(time_s):
    text = datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds")
    return text.replace("+00:00", "Z")


def charge(start_s=START_S, current_a=100.0, count=31):
    """Time, voltage and current every 10 s. With 31 of them, a twelfth of the current in Ah."""
    return [(start_s + 10 * n, 360 + n / 4, current_a) for n in range(count)]


@dataclass
class Session:
    """Each method gives a list of topics and payloads."""

    token: str | None = "04A2B7C1D95E80"
    station: str = "depot"
    connector: int = 2
    number: int = 41

    def whole(self, readings):
        during = [message for reading in readings for message in self.reading(*reading)]
        return [*self.start(readings[0][0] - 5), *during, *self.end(readings)]


@dataclass
class Ocpp16(Session):
    preset = "ocpp-1.6"
    answers: bool = True
    """Whether the bridge forwards those of the central system."""
    numbered: bool = True
    """The standard lets MeterValues go without the transaction's id."""

    def start(self, time_s):
        tag = self.token or "00000000"
        body = {"connectorId": self.connector, "idTag": tag, "meterStart": 9000}
        call = [2, f"start-{self.number}", "StartTransaction", body | {"timestamp": iso(time_s)}]
        answer = [3, call[1], {"idTagInfo": {"status": "Accepted"}, "transactionId": self.number}]
        sent = [(f"ocpp/{self.station}/up", call)]
        return [*sent, (f"ocpp/{self.station}/down", answer)] if self.answers else sent

    def reading(self, *reading, context="Sample.Periodic"):
        body = {"connectorId": self.connector, "meterValue": [self.record(*reading, context)]}
        if self.numbered:
            body["transactionId"] = self.number
        return [(f"ocpp/{self.station}/up", [2, f"m{reading[0]}", "MeterValues", body])]

    def end(self, readings, token=None):
        body = {"meterStop": 12_000, "reason": "Local", "timestamp": iso(readings[-1][0] + 5)}
        body["transactionData"] = [self.record(*reading) for reading in again(readings)]
        body["transactionId"] = self.number
        if token or self.token:
            body["idTag"] = token or self.token
        return [(f"ocpp/{self.station}/up", [2, "stop", "StopTransaction", body])]

    def record(self, time_s, voltage_v, current_a, context="Sample.Periodic"):
        values = [
            ("Energy.Active.Import.Register", 9000, "Wh", "Outlet"),
            ("Current.Offered", 250, "A", "Outlet"),
            ("Voltage", voltage_v, "V", "Outlet"),
            (
                "Current.Import" if current_a >= 0 else "Current.Export",
                abs(current_a),
                "A",
                "Outlet",
            ),
            ("SoC", 64, "Percent", "EV"),
            ("Temperature", 55, "Celsius", "Body"),
            ("Temperature", 21.5, "Celsius", "EV"),
        ]
        common = {"context": context, "format": "Raw"}
        sampled = [
            common | {"location": where, "measurand": name, "unit": unit, "value": str(value)}
            for name, value, unit, where in values
        ]
        return {"sampledValue": sampled, "timestamp": iso(time_s)}


@dataclass
class Ocpp201(Session):
    preset = "ocpp-2.0.1"
    sent: int = 0

    def start(self, time_s):
        begin = {"context": "Transaction.Begin", "location": "Outlet", "value": 9000.0}
        meter = [{"sampledValue": [begin], "timestamp": iso(time_s)}]
        more = {"evse": {"connectorId": 1, "id": self.connector}, "meterValue": meter}
        if self.token:
            more["idToken"] = {"idToken": self.token, "type": "ISO14443"}
        return self.event("Started", "CablePluggedIn", time_s, **more)

    def reading(self, *reading, context="Sample.Periodic"):
        meter = [self.record(*reading, context)]
        return self.event("Updated", "MeterValuePeriodic", reading[0], meterValue=meter)

    def authorized(self, time_s, token, kind="ISO14443"):
        return self.event("Updated", "Authorized", time_s, idToken={"idToken": token, "type": kind})

    def end(self, readings, token=None):
        more = {"meterValue": [self.record(*reading) for reading in again(readings)]}
        if token:
            more["idToken"] = {"idToken": token, "type": "ISO14443"}
        trigger = "StopAuthorized" if token else "EVCommunicationLost"
        return self.event("Ended", trigger, readings[-1][0] + 5, **more)

    def event(self, kind, trigger, time_s, **more):
        body = {"eventType": kind, "offline": False, "seqNo": self.sent, "timestamp": iso(time_s)}
        about = {"transactionId": f"7c1d0b52-90aa-4e0f-8d3b-{self.number:012}"}
        body |= {"transactionInfo": about, "triggerReason": trigger} | more
        self.sent += 1
        return [(f"ocpp/{self.station}", [2, f"e{self.sent}", "TransactionEvent", body])]

    def record(self, time_s, voltage_v, current_a, context="Sample.Periodic"):
        values = [
            ("Energy.Active.Import.Register", 9000.0, "Wh", "Outlet"),
            ("Voltage", voltage_v, "V", "Outlet"),
            (
                "Current.Import" if current_a >= 0 else "Current.Export",
                abs(current_a),
                "A",
                "Outlet",
            ),
            ("SoC", 64.0, "Percent", "EV"),
        ]
        sampled = [
            {"context": context, "location": where, "measurand": name}
            | {"unitOfMeasure": {"unit": unit}, "value": value}
            for name, value, unit, where in values
        ]
        return {"sampledValue": sampled, "timestamp": iso(time_s)}


@dataclass
class Everest(Session):
    """The older API. Its meter goes on between sessions, and sees the insulation test."""

    preset = "everest"
    token: str | None = "0A:1B:2C:3D:4E:5F"

    def topic(self, name):
        return f"everest_api/{self.station}-{self.connector}/var/{name}"

    def start(self, time_s):
        idle = [*self.state("Unplugged"), *self.meter(time_s - 9, 0.0, 0.0)]
        tested = [*self.state("Preparing"), *self.ev_info(), *self.meter(time_s, 500.0, 0.0)]
        return [*idle, *tested, *self.state("Charging")]

    def reading(self, time_s, voltage_v, current_a):
        present = {"present_current": current_a, "present_voltage": voltage_v, "soc": 64.0}
        return [*self.ev_info(**present), *self.meter(time_s, voltage_v, current_a)]

    def end(self, readings):
        opened = [*self.meter(readings[-1][0] + 1, 41.0, 0.0), *self.state("Finished")]
        return [*opened, *self.ev_info(), (self.topic("ev_info"), {}), *self.state("Unplugged")]

    def ev_info(self, **more):
        own = {"evcc_id": self.token} if self.token else {}
        return [(self.topic("ev_info"), own | {"maximum_voltage_limit": 410.0} | more)]

    def state(self, state):
        info = {"charged_energy_wh": 0, "charging_duration_s": 84, "latest_total_w": 0.0}
        return [(self.topic("session_info"), info | {"permanent_fault": False, "state": state})]

    def meter(self, time_s, voltage_v, current_a):
        meter = {"timestamp": iso(time_s), "energy_Wh_import": {"total": 9000.0}}
        meter |= {"power_W": {"total": voltage_v * current_a}, "voltage_V": {"DC": voltage_v}}
        return [(self.topic("powermeter"), meter | {"current_A": {"DC": current_a}})]


@dataclass
class NewEverest(Everest):
    card: str | None = None

    def topic(self, name):
        return f"everest_api/1/evse_manager_consumer/{self.station}-{self.connector}/e2m/{name}"

    def state(self, state):
        event = {"Preparing": "TransactionStarted", "Finished": "TransactionFinished"}.get(state)
        if event is None:
            return []
        body = {"event": event, "timestamp": iso(START_S), "uuid": f"session-{self.number}"}
        if event == "TransactionStarted":
            kind = "ISO14443" if self.card else "NoAuthorization"
            tag = {
                "authorization_type": "RFID",
                "id_token": {"type": kind, "value": self.card or "1"},
            }
            body["transaction_started"] = {"id_tag": tag}
        return [(self.topic("session_event"), body)]


def again(readings):
    """The samples for the end come from a timer of their own."""
    return [(time_s - 0.4, *values) for time_s, *values in readings]
