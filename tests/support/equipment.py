"""Made-up messages of each kind of equipment, for one reading of a pack."""

import json
from datetime import UTC, datetime

START_S = 1_790_000_000
TIMED = {"everest", "ocpp-1.6", "ocpp-2.0.1", "thin-edge", "telegraf"}  # these send a time


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")


def victron(time_s, voltage_v, current_a):
    values = {"Dc/0/Temperature": 21.5, "Soc": 64.0}
    values |= {"Dc/0/Voltage": voltage_v, "Dc/0/Current": current_a}
    return [(f"N/c0ffee/battery/279/{path}", {"value": value}) for path, value in values.items()]


def esphome_jk(time_s, voltage_v, current_a):
    values = {"cell_voltage_1": 3.31, "cell_voltage_2": 3.33, "temperature_sensor_1": 21.5}
    values |= {"state_of_charge": 64, "total_voltage": voltage_v, "current": current_a}
    return [(f"shed/sensor/{name}/state", value) for name, value in values.items()]


def batmon(time_s, voltage_v, current_a):
    values = {"cell_voltages/1": 3.31, "cell_voltages/2": 3.33, "cell_voltages/delta": 0.02}
    values |= {"temperatures/1": 21.5, "soc/soc_percent": 64}
    values |= {"soc/total_voltage": voltage_v, "soc/current": current_a}
    return [(f"van/{name}", value) for name, value in values.items()]


def diybms(time_s, voltage_v, current_a):
    shunt = {"valid": 1, "voltage": voltage_v, "current": current_a, "temperature": 35, "soc": 64}
    return [
        ("emon/diybms/0/0", {"voltage": 3.31, "exttemp": 21.5}),
        ("emon/diybms/0/1", {"voltage": 3.33, "exttemp": 20}),
        ("emon/diybms/bank/0", {"voltage": 6.64, "range": 20}),
        ("emon/diybms/status", {"alive": 1, "uptime": 12}),
        ("emon/diybms/modbus_A91", shunt),
    ]


def battery_emulator(time_s, voltage_v, current_a):
    info = {"SOC": 70.0, "SOC_real": 64.0, "temperature_max": 21.5, "total_capacity": 30000}
    return [
        ("leaf/spec_data", {"cell_voltages": [3.31, 3.33]}),
        ("leaf/info", info | {"battery_voltage": voltage_v, "battery_current": current_a}),
    ]


def everest(time_s, voltage_v, current_a):
    meter = {"timestamp": iso(time_s), "energy_Wh_import": {"total": 900.0}}
    meter |= {"voltage_V": {"DC": voltage_v}, "current_A": {"DC": current_a}}
    return [
        ("everest_api/left/var/ev_info", {"soc": 64}),
        ("everest_api/left/var/powermeter", meter),
    ]


def ocpp_16(time_s, voltage_v, current_a):
    values = [
        {"value": "231.0", "measurand": "Voltage", "phase": "L1-N", "unit": "V"},
        {"value": "250", "measurand": "Current.Offered", "unit": "A"},
        {"value": str(voltage_v), "measurand": "Voltage", "unit": "V"},
        {"value": str(max(current_a, 0)), "measurand": "Current.Import", "unit": "A"},
        {"value": str(max(-current_a, 0)), "measurand": "Current.Export"},
        {"value": "64", "measurand": "SoC", "unit": "Percent", "location": "EV"},
        {"value": "55", "measurand": "Temperature", "location": "Body"},
        {"value": "70.7", "measurand": "Temperature", "unit": "Fahrenheit", "location": "EV"},
    ]
    body = {"connectorId": 2, "meterValue": [{"timestamp": iso(time_s), "sampledValue": values}]}
    return [("ocpp/depot/up", [2, "a1", "MeterValues", body])]


def ocpp_201(time_s, voltage_v, current_a):
    direction = "Current.Import" if current_a >= 0 else "Current.Export"
    values = [
        {"value": 9000},
        {"value": voltage_v * 10, "measurand": "Voltage", "unitOfMeasure": {"multiplier": -1}},
        {"value": abs(current_a), "measurand": direction, "unitOfMeasure": {"unit": "A"}},
        {"value": 64, "measurand": "SoC"},
    ]
    body = {"evse": {"id": 2}, "meterValue": [{"timestamp": iso(time_s), "sampledValue": values}]}
    return [("ocpp/depot", [2, "a1", "TransactionEvent", body])]


def thin_edge(time_s, voltage_v, current_a):
    values = {"voltage": voltage_v, "current": current_a, "temperature": 21.5, "soc": 64}
    return [("te/device/lift///m/battery", {"time": iso(time_s)} | values)]


def telegraf(time_s, voltage_v, current_a):
    fields = {"voltage": voltage_v, "current": current_a, "temperature": 21.5, "soc": 64}
    metric = {"name": "battery", "tags": {"pack": "3"}, "fields": fields}
    return [("telegraf/mast/battery", {"metrics": [metric | {"timestamp": time_s * 1000}]})]


# By preset: the messages of a reading, and the battery id that they should get.
EQUIPMENT = {
    "victron": (victron, "c0ffee-279"),
    "esphome-jk": (esphome_jk, "shed"),
    "batmon": (batmon, "van"),
    "diybms": (diybms, "diybms"),
    "battery-emulator": (battery_emulator, "leaf"),
    "everest": (everest, "left"),
    "ocpp-1.6": (ocpp_16, "depot-2"),
    "ocpp-2.0.1": (ocpp_201, "depot-2"),
    "thin-edge": (thin_edge, "lift"),
    "telegraf": (telegraf, "mast-3"),
}


def messages(preset, time_s, voltage_v, current_a):
    reading = EQUIPMENT[preset][0](time_s, voltage_v, current_a)
    return [(topic, json.dumps(value).encode()) for topic, value in reading]
