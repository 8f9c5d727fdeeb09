"""The faults of a battery's sensors, present and past. No alert is not yet a sound sensor."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cellgauge.views.summary.fact import Fact
from cellgauge.views.summary.history import PastAlert, PlottedHistory
from cellgauge.views.summary.standing import Message, Standing
from cellgauge.views.words import count, moment, sentence

if TYPE_CHECKING:
    from cellgauge.health.sensor import SensorState

CURRENT_FAULTS = {
    "current_offset": "Offset",
    "current_dead_band": "Dead band",
    "current_diverted": "Diverted current",
    "current_dropouts": "Dropouts",
    "charge_imbalance": "Charge imbalance",
    "current_reversed": "Reversed current",
    "current_unsigned": "Current with no sign",
    "current_unit": "Unit of current",
    "oversized_sweep": "Too much charge",
}
SENSOR_ALERT_LABELS = CURRENT_FAULTS | {
    "voltage_unit": "Unit of voltage",
    "time_unit": "Unit of time",
    "readings_frozen": "Frozen readings",
    "bms_soc_wrong": "BMS's SOC",
}


def has_current_fault(standing: Standing) -> bool:
    return bool(standing.alerts.keys() & CURRENT_FAULTS)


def facts(standing: Standing, history: PlottedHistory, checks: SensorState | None) -> list[Fact]:
    found = [
        _present(alert) for code, alert in standing.alerts.items() if code in SENSOR_ALERT_LABELS
    ]
    for code in SENSOR_ALERT_LABELS:
        if spells := [past for past in history.cleared if past.code == code]:
            found.append(_past(spells))
    if not has_current_fault(standing):
        found.append(_current_sensor(checks))
    return found


def _present(alert: Message) -> Fact:
    # An acknowledged alert was sent again, and bears the time of that.
    state = "a fault, acknowledged" if alert.get("acknowledged") else "a fault since"
    value = f"{state} {moment(alert['time_s'])}"
    return Fact(SENSOR_ALERT_LABELS[alert["code"]], value, sentence(alert["message"]))


def _past(spells: list[PastAlert]) -> Fact:
    last = spells[-1]
    value = f"cleared; it lasted from {moment(last.from_s)} to {moment(last.to_s)}"
    if len(spells) > 1:
        value += f", and came {count(len(spells) - 1, 'time')} before"
    return Fact(SENSOR_ALERT_LABELS[last.code], value, sentence(last.message))


def _current_sensor(checks: SensorState | None) -> Fact:
    if checks and checks.balanced:
        basis = (
            "Charge in and out have agreed with the voltage. An error of gain cannot show that "
            "way: only a second meter finds it."
        )
        return Fact("Current sensor", "no fault found", basis)
    basis = "It has no alert. The test is that charge in and out agree with the voltage."
    return Fact("Current sensor", "not confirmed yet", basis)
