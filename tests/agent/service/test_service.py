"""The main job: telemetry in, the monitor's results out."""

import json

import numpy as np
import pytest

from cellgauge.mqtt.embedded import free_port
from cellgauge.mqtt.topics import telemetry_topic
from cellgauge.samples import Samples
from cellgauge.service.lifecycle import running
from cellgauge.store.reader import StateReader
from tests.support.broker import Peer, eventually
from tests.support.telemetry import send, service_config, simulated, undisturbed

READING = {"time_s": 1.0, "voltage_v": 3.7, "current_a": 0.0}
OFTEN = {"status_interval_s": 0.1}


def test_batteries_at_once_in_any_encoding_give_their_own_results(tmp_path, port, peer):
    streams = {"json": simulated(seed=1), "packed": simulated(seed=2), "single": simulated(seed=3)}
    with running(service_config(tmp_path, port)):
        send(peer, streams["json"], "json", binary=False)
        send(peer, streams["packed"], "packed", size=7)
        for time_s, voltage_v, current_a, *_ in streams["single"].rows.tolist():
            sample = {"time_s": time_s, "voltage_v": voltage_v, "current_a": current_a}
            peer.publish(telemetry_topic("single"), sample)
        peer.publish(telemetry_topic("single"), {"end": True})
        for battery, samples in streams.items():
            expected = undisturbed(samples, battery)
            assert {"charge", "capacity"} <= {result["kind"] for result in expected}
            assert peer.wait_for_results(len(expected), battery=battery) == expected


def test_the_embedded_broker_serves_without_any_other(tmp_path):
    port, expected = free_port(), undisturbed(samples := simulated())
    with running(service_config(tmp_path, port, broker={"embedded": True})), Peer(port) as peer:
        peer.wait_for_status()
        send(peer, samples)
        assert peer.wait_for_results(len(expected)) == expected
        with Peer(port, "elsewhere") as other:
            other.publish("elsewhere", {"mine": True})
            assert other.wait_for(other.received) == [{"mine": True}]


def test_results_are_retained_at_qos_1_and_messagepack_by_config(tmp_path, port, peer):
    expected = undisturbed(samples := simulated())
    with running(service_config(tmp_path, port, service={"format": "msgpack"})):
        send(peer, samples)
        assert peer.wait_for_results(len(expected)) == expected
    with Peer(port, "cellgauge/v1/gw/b/capacity") as late:
        assert late.wait_for(late.results) == [r for r in expected if r["kind"] == "capacity"][-1:]
        assert (late.messages[0].qos, late.messages[0].retain) == (1, True)
        assert not late.messages[0].payload.startswith(b"{")


def test_a_silence_ends_a_charge_as_the_end_of_a_file_does(tmp_path, port, peer):
    samples = simulated(cycles=1)[:40]
    expected = undisturbed(samples)
    assert expected != undisturbed(samples, end=False)
    with running(service_config(tmp_path, port, service={"silence_s": 0.1})):
        send(peer, samples, end=False)
        assert peer.wait_for_results(len(expected)) == expected


def test_cut_off_json_is_counted_and_logged_and_the_next_is_served(tmp_path, port, peer, caplog):
    expected = undisturbed(samples := simulated())
    with running(service_config(tmp_path, port)):
        peer.publish(telemetry_topic("b"), json.dumps(READING)[:20])
        send(peer, samples)
        assert peer.wait_for_results(len(expected)) == expected
        status = peer.wait_for_status(lambda status: status["rejected"])
    assert status["rejected"] == {"malformed": 1}
    assert "cellgauge/telemetry/b" in caplog.text and "[malformed]" in caplog.text


def test_a_battery_over_the_limit_is_refused_by_name_of_the_limit(tmp_path, port, peer, caplog):
    with running(service_config(tmp_path, port, service={"max_batteries": 2})):
        for battery in ("a", "@gateway", "b", "c", "a"):
            peer.publish(telemetry_topic(battery), READING)
        status = peer.wait_for_status(lambda status: status["counters"]["messages"] == 5)
    assert (status["batteries"], status["counters"]["samples"]) == (2, 3)
    assert status["rejected"] == {"too_many_batteries": 1, "bad_battery_id": 1}
    assert "service.max_batteries" in caplog.text


def test_status_says_when_nothing_arrives_and_when_it_does_again(tmp_path, port, peer):
    with running(service_config(tmp_path, port, service={"no_data_s": 1.5})):
        (problem,) = peer.wait_for_status(lambda status: status["problems"])["problems"]
        assert problem["code"] == "no_data"
        assert "cellgauge/telemetry/" in problem["message"]
        peer.publish(telemetry_topic("b"), READING)
        peer.wait_for_status(lambda status: status["last_sample_s"] and not status["problems"])


def test_a_mapped_source_is_subscribed_and_forgotten_with_its_config(tmp_path, mosquitto):
    port = mosquitto().port
    source = {"format": "native", "topic": "plant/{battery}"}
    with Peer(port) as peer:
        with running(service_config(tmp_path, port, source=[source], service=OFTEN)):
            peer.publish("plant/b", READING)
            peer.wait_for_status(lambda status: status["counters"]["samples"] == 1)
        with running(service_config(tmp_path, port, service=OFTEN)):
            peer.publish("plant/b", READING)
            peer.publish(telemetry_topic("b"), READING | {"time_s": 2.0})
            status = peer.wait_for_status(lambda status: status["counters"]["samples"] == 2)
    assert status["counters"]["messages"] == 2


@pytest.mark.parametrize("while_running", [True, False])
def test_the_reader_shows_what_was_received_and_published(tmp_path, port, peer, while_running):
    plain = simulated()
    cells = np.column_stack([plain.voltage_v] * 2)
    samples = Samples.join([plain[:100], Samples(plain.rows[100:], cells[100:])])
    expected, config = undisturbed(samples), service_config(tmp_path, port)

    def check():
        with StateReader(config.state_dir) as state:
            assert state.running == while_running
            assert state.status()["state"] == ("online" if while_running else "offline")
            (battery,) = state.batteries()
            assert (battery.battery, battery.ratings["nominal_ah"]) == ("b", 2.5)
            assert (battery.seq, battery.time_s) == (len(expected), samples.time_s[-1])
            assert battery.counters["samples"] == len(samples)
            assert list(state.results("b")) == expected
            assert list(state.results("other")) == []
            charges = [result for result in expected if result["kind"] == "charge"]
            assert list(state.results(None, ["charge"], charges[1]["time_s"])) == charges[1:]
            assert state.latest() == {"b": {result["kind"]: result for result in expected}}
            stored = Samples.join(list(state.samples("b")))
            assert stored.rows.tobytes() == samples.rows.tobytes()
            np.testing.assert_array_equal(stored.cell_voltages_v, samples.cell_voltages_v)

    with running(config):
        send(peer, plain[:100], end=False)
        send(peer, samples[100:])
        assert peer.wait_for_results(len(expected)) == expected
        if while_running:
            eventually(lambda: _stored_samples(config) == len(samples), "the last commit")
            check()
    if not while_running:
        check()


def _stored_samples(config):
    with StateReader(config.state_dir) as state:
        return sum(map(len, state.samples("b")))
