import math
import tomllib

import pytest
from paho.mqtt.client import topic_matches_sub

from cellgauge.config.source import ANNOUNCED, preset_names
from cellgauge.sources.recognise import suggest_preset
from tests.support.chargers import Ocpp16
from tests.support.equipment import EQUIPMENT, START_S, TIMED, messages, poll
from tests.support.routing import Bench

WITH_CELLS = {"esphome-jk", "batmon", "diybms", "battery-emulator"}
WITHOUT_TEMPERATURE = {"everest", "ocpp-2.0.1"}
ALL = [{"preset": preset} for preset in EQUIPMENT]


def test_every_preset_has_messages_to_test_it():
    assert set(preset_names()) == {"native", *ANNOUNCED, *EQUIPMENT}


@pytest.mark.parametrize("preset", EQUIPMENT)
@pytest.mark.parametrize("current_a", [12.5, -12.5])
def test_a_reading_gives_one_sample(preset, current_a):
    bench = Bench({"preset": preset}).play(poll(preset, START_S, 53.5, current_a), [1])
    (delivery,) = bench.deliveries
    temperature_c = math.nan if preset in WITHOUT_TEMPERATURE else 21.5
    expected = (START_S if preset in TIMED else 1000, 53.5, current_a, temperature_c, 64)
    assert delivery.battery == EQUIPMENT[preset][1]
    assert delivery.samples.rows[0].tolist() == pytest.approx(expected, abs=1e-9, nan_ok=True)
    cells = delivery.cell_voltages_v
    assert cells.tolist() == [[3.31, 3.33]] if preset in WITH_CELLS else cells is None


@pytest.mark.parametrize("preset", EQUIPMENT)
def test_retained_readings_count_only_with_a_time(preset):
    bench = Bench({"preset": preset})
    for topic, payload in messages(preset, START_S, 53.5, 1.0):
        bench.send(topic, payload, retained=True)
    bench.wait(2)
    assert len(bench.samples) == (preset in TIMED)


def test_with_all_presets_no_message_fits_two_subscriptions():
    subscriptions = Bench(*ALL).router.subscriptions
    for preset in EQUIPMENT:
        topics = [topic for topic, _ in messages(preset, START_S, 53.5, 1.0)]
        assert max(sum(topic_matches_sub(s, topic) for s in subscriptions) for topic in topics) == 1


@pytest.mark.parametrize("preset", EQUIPMENT)
def test_a_message_suggests_its_preset(preset):
    found = filter(None, (suggest_preset(*each) for each in messages(preset, START_S, 53.5, 1.0)))
    assert {each.preset for each in found if each.topic is None} == {preset}


def test_a_suggestion_for_another_prefix_is_a_config_that_works():
    suggestion = suggest_preset("home/van/soc/current", b"-3.5")
    bench = Bench(*tomllib.loads(suggestion.config)["source"])
    bench.send("home/van/soc/current", -3.5)
    bench.send("home/van/soc/total_voltage", 13.1)
    bench.wait(1)
    assert bench.readings == [(1000, 13.1, -3.5)]


@pytest.mark.parametrize("payload", [b"21.5", b'{"humidity": 40}', b"{"])
def test_other_messages_suggest_nothing(payload):
    assert suggest_preset("kitchen/climate", payload) is None


def test_ocpp_gives_a_sample_per_timestamp_and_none_for_other_calls():
    session = Ocpp16(numbered=False)
    ((topic, call),) = session.reading(START_S, 390.0, 100.0)
    call[3]["meterValue"].append(session.record(START_S + 60, 391.0, 90.0))
    bench = Bench({"preset": "ocpp-1.6"})
    for payload in ([2, "a0", "Heartbeat", {}], call, call[3] | {"connectorId": 1}, [3, "a1", {}]):
        bench.send(topic, payload)
    assert bench.readings == 2 * [(START_S, 390, 100), (START_S + 60, 391, 90)]
    assert [d.battery for d in bench.deliveries] == 2 * ["depot-2"] + 2 * ["depot-1"]


def test_battery_emulators_cells_reach_the_sample_of_their_own_poll_alone():
    bench = Bench({"preset": "battery-emulator"})
    for current_a in (1.0, 2.0, 3.0):
        messages_and_pauses = poll("battery-emulator", START_S, 6.6, current_a)
        bench.play(messages_and_pauses if current_a == 2 else messages_and_pauses[:1], [1, 4.6])
    assert bench.samples.current_a.tolist() == [1, 2, 3]
    assert [d.cell_voltages_v is None for d in bench.deliveries[1:]] == [False, True]


def test_a_jk_bms_capacity_remaining_is_a_state_of_charge_only_if_the_config_says_so():
    topic = "sensor/jk-bms_capacity_remaining/state"
    sent = [(f"jk-bms/sensor/jk-bms_{name}/state", 13) for name in ("total_voltage", "current")]
    for more, soc_pct in (({}, math.nan), ({"soc_pct": {"topic": topic}}, 82)):
        bench = Bench({"preset": "esphome-jk"} | more).play(sent, [(f"jk-bms/{topic}", 82), 1])
        assert bench.samples.soc_pct == pytest.approx([soc_pct], nan_ok=True)


def test_telegraf_metrics_of_one_time_are_one_sample_but_never_those_of_two():
    def metric(time_s, **fields):
        return {"fields": fields, "name": "battery", "tags": {}, "timestamp": START_S + time_s}

    whole = [metric(30, voltage=volts, current=3) for volts in (54, 55)]
    sent = [metric(0, voltage=52), metric(0, current=1), metric(10, voltage=53)]
    sent += [metric(20, current=2), {"metrics": whole}]
    bench = Bench({"preset": "telegraf"}).play([("telegraf/mast/battery", each) for each in sent])
    assert bench.readings == [(START_S, 52, 1), (START_S + 30, 54, 3), (START_S + 30, 55, 3)]
    assert bench.router.counters == {"missing_value": 2}


def test_everest_reads_the_newer_api_and_a_numeric_time_but_no_ac_meter():
    bench = Bench({"preset": "everest"})
    topic = "everest_api/1/evse_manager_consumer/right/e2m/powermeter"
    for kind in ("DC", "L1"):
        bench.send(topic, {"timestamp": START_S, "voltage_V": {kind: 400}, "current_A": {kind: 9}})
    assert bench.readings == [(START_S, 400, 9)]


def test_a_diybms_shunt_without_a_fresh_reading_repeats_nothing():
    bench = Bench({"preset": "diybms"})
    bench.send("emon/diybms/modbus_A90", {"valid": 1, "voltage": 53.0, "current": 2.0})
    bench.wait(5)
    bench.send("emon/diybms/modbus_A90", {"valid": 1})
    bench.wait(5)
    assert bench.readings == [(1000, 53, 2)]
    assert bench.router.counters == {"missing_value": 1}
