"""One poll of each kind of equipment: the maker's keys, in the maker's order. Values are made up.

Each function names the source that it follows. A number among the messages is a pause in seconds.
"""

import json

from tests.support.chargers import START_S, Everest, Ocpp16, Ocpp201, iso

__all__ = ["EQUIPMENT", "START_S", "TIMED", "messages", "poll"]

TIMED = {"everest", "ocpp-1.6", "ocpp-2.0.1", "thin-edge", "telegraf"}  # these send a time
CELLS_V = [3.31, 3.33]


def victron(time_s, voltage_v, current_a):
    """dbus-flashmq: what answers a keepalive. A shunt has no cell voltages."""
    values = {"ConsumedAmphours": -36.0, "Dc/0/Current": current_a, "Dc/0/MidVoltage": None}
    values |= {"Dc/0/Power": voltage_v * current_a, "Dc/0/Temperature": 21.5}
    values |= {"Dc/0/Voltage": voltage_v, "Dc/1/Voltage": 12.6, "Soc": 64.0}
    sent = [(f"N/c0ffee/battery/279/{path}", {"value": value}) for path, value in values.items()]
    return [*sent, ("N/c0ffee/full_publish_completed", {"value": time_s})]


def esphome_jk(time_s, voltage_v, current_a):
    """esphome-jk-bms, jk_bms_ble.cpp: cells that the pack lacks read 0."""
    values = {f"cell_voltage_{n}": volts for n, volts in enumerate([*CELLS_V, 0.0, 0.0], 1)}
    values |= {"min_cell_voltage": 3.31, "max_cell_voltage": 3.33, "average_cell_voltage": 3.32}
    values |= {"total_voltage": voltage_v, "current": current_a, "temperature_sensor_1": 21.5}
    values |= {"power_tube_temperature": 35.0, "balancing_current": 0.4, "state_of_charge": 64}
    values |= {"capacity_remaining": 68.4}
    return [(f"shed/sensor/{name}/state", value) for name, value in values.items()]


def batmon(time_s, voltage_v, current_a):
    """batmon-ha, sampling.py: the cells are fetched after the rest has been published."""
    first = {"soc/total_voltage": voltage_v, "soc/current": current_a, "soc/balance_current": 0.4}
    first |= {"soc/soc_percent": 64.0, "soc/capacity": 100.0, "mosfet_status/temperature": 35.0}
    cells = {"1": 3.31, "2": 3.33, "min": 3.31, "min_index": 1, "max": 3.33, "delta": 0.02}
    return [
        *((f"van/{name}", value) for name, value in first.items()),
        0.2,
        *((f"van/cell_voltages/{name}", value) for name, value in cells.items()),
        ("van/temperatures/1", 21.5),
    ]


def diybms(time_s, voltage_v, current_a):
    """diyBMSv4ESP32, mqtt.cpp: its status, which has its own timer, need not have `alive`."""
    cell = {"vMax": 3.45, "vMin": 3.1, "inttemp": 30, "bypass": 0, "mAh": 12}
    shunt = {"valid": 1, "voltage": voltage_v, "current": current_a}
    shunt |= {"power": abs(voltage_v * current_a), "mAhIn": 120_400, "mAhOut": 118_100}
    return [
        ("emon/diybms/0/0", {"voltage": 3.31, "exttemp": 21.5} | cell),
        ("emon/diybms/0/1", {"voltage": 3.33, "exttemp": -40} | cell),
        ("emon/diybms/status", {"banks": 1, "cells": 2, "uptime": 12, "commserr": 0}),
        ("emon/diybms/bank/0", {"voltage": 6.64, "range": 20}),
        ("emon/diybms/modbus_A91", shunt | {"temperature": 35, "relayState": 0, "soc": 64.0}),
    ]


def battery_emulator(time_s, voltage_v, current_a):
    """Battery-Emulator, mqtt.cpp: a poll with cells, as it comes once a minute."""
    info = {"bms_status": "ACTIVE", "SOC": 70.0, "SOC_real": 64.0, "state_of_health": 91.0}
    info |= {"temperature_min": 19.0, "temperature_max": 21.5, "battery_current": current_a}
    info |= {"battery_voltage": voltage_v, "cell_max_voltage": 3.33, "cell_min_voltage": 3.31}
    return [
        ("leaf/info", info | {"total_capacity": 30_000, "emulator_uptime": 12}),
        0.02,
        ("leaf/spec_data", {"cell_voltages": CELLS_V, "cell_balancing": [False, False]}),
    ]


def thin_edge(time_s, voltage_v, current_a):
    """Thin Edge JSON. The names are the user's."""
    values = {"voltage": voltage_v, "current": current_a, "temperature": 21.5, "soc": 64}
    return [("te/device/lift///m/battery", {"time": iso(time_s)} | values)]


def telegraf(time_s, voltage_v, current_a):
    """Telegraf's JSON serializer as it is by default: a metric a message, in whole seconds."""
    fields = {"current": current_a, "soc": 64, "temperature": 21.5, "voltage": voltage_v}
    metric = {"fields": fields, "name": "battery", "tags": {"host": "mast", "pack": "3"}}
    return [("telegraf/mast/battery", metric | {"timestamp": int(time_s)})]


# By preset: its poll or its kind of session, and the battery id that it should get.
EQUIPMENT = {
    "victron": (victron, "c0ffee-279"),
    "esphome-jk": (esphome_jk, "shed"),
    "batmon": (batmon, "van"),
    "diybms": (diybms, "diybms"),
    "battery-emulator": (battery_emulator, "leaf"),
    "everest": (Everest, "depot-2"),
    "ocpp-1.6": (Ocpp16, "depot-2"),
    "ocpp-2.0.1": (Ocpp201, "depot-2"),
    "thin-edge": (thin_edge, "lift"),
    "telegraf": (telegraf, "mast-3"),
}


def poll(preset, time_s, voltage_v, current_a, first=True):
    """Messages and pauses. An OCPP charger starts a transaction before its first reading."""
    make = EQUIPMENT[preset][0]
    if not isinstance(make, type):
        return make(time_s, voltage_v, current_a)
    session = make()
    start = session.start(START_S - 5) if first and make is not Everest else []
    return start + session.reading(time_s, voltage_v, current_a)


def messages(*reading, **options):
    sent = [each for each in poll(*reading, **options) if isinstance(each, tuple)]
    return [(topic, json.dumps(value).encode()) for topic, value in sent]
