"""The service on brokers that grant less than it asks for."""

import math
from contextlib import closing

import pytest

from cellgauge.config.service import StorageConfig
from cellgauge.mqtt import hang_ups, link
from cellgauge.mqtt.terms import packet_bytes
from cellgauge.mqtt.topics import result_topic, telemetry_topic
from cellgauge.results import AlertResult
from cellgauge.service import loop, outbox, pacing
from cellgauge.service.lifecycle import running
from cellgauge.store.reader import StateReader
from cellgauge.store.writer import Commit, Store
from tests.support.broker import Peer, Proxy, eventually
from tests.support.limits import Limits
from tests.support.telemetry import (
    payloads,
    service_config,
    simulated,
    undisturbed,
    without_repeats,
)

both_protocols = pytest.mark.parametrize("protocol", ["5", "3.1.1"])
READING = {"time_s": 1.0, "voltage_v": 3.7, "current_a": 0.0}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(loop, "TICK_S", 0.05)
    monkeypatch.setattr(link, "FIRST_RETRY_S", 0.01)


def configured(tmp_path, port, protocol="5", **tables):
    return service_config(tmp_path, port, broker={"protocol": protocol}, **tables)


def problems(status):
    return {problem["code"]: problem["message"] for problem in status.get("problems", ())}


def with_problem(peer, code):
    return peer.wait_for_status(lambda status: code in problems(status))


def alert(seq, length):
    return AlertResult(battery="b", seq=seq, time_s=seq, code="x", message="m" * length)


def store_results(tmp_path, lengths):
    """Alerts with messages of these lengths wait in the outbox, from seq 1."""
    (tmp_path / "state").mkdir()
    with closing(Store(tmp_path / "state", StorageConfig())) as store:
        store.commit(Commit(results=[alert(*each) for each in enumerate(lengths, 1)]))


def seqs(peer):
    return [result["seq"] for result in without_repeats(peer.results("alert"))]


@pytest.mark.parametrize(
    ("protocol", "setting"),
    [("5", "max_packet_size"), ("3.1.1", "max_packet_size"), ("5", "message_size_limit")],
)
def test_a_result_that_is_too_large_is_named_counted_and_passed_over(
    tmp_path, mosquitto, protocol, setting
):
    port = mosquitto(**{setting: 2000}).port
    store_results(tmp_path, [10, 3000, 1500, 4000, 10])
    with Peer(port) as peer, running(config := configured(tmp_path, port, protocol)):
        status = peer.wait_for_status(lambda status: status.get("outbox") == 0)
        assert seqs(peer) == [1, 3, 5]
    assert status["counters"]["results_too_large"] == 2
    assert "cellgauge/v1/gw/b/alert (seq 4" in problems(status)["result_too_large"]
    with StateReader(config.state_dir) as state:
        assert len(list(state.results())) == 5


def test_a_result_of_exactly_the_limit_is_sent(tmp_path, mosquitto):
    payload = alert(1, 2000).model_dump_json().encode()
    port = mosquitto(max_packet_size=packet_bytes(result_topic("gw", "b", "alert"), payload)).port
    store_results(tmp_path, [2000, 2001, 0])
    with Peer(port) as peer, running(configured(tmp_path, port)):
        peer.wait_for(lambda: 3 in seqs(peer))
        assert seqs(peer) == [1, 3]


def test_a_hang_up_on_a_denied_topic_is_not_taken_for_a_limit_on_size(
    tmp_path, mosquitto, monkeypatch
):
    monkeypatch.setattr(outbox, "RETRY_REFUSED_S", 0.1)
    monkeypatch.setattr(hang_ups, "FIRST_BLOCK_S", 0.3)
    port = mosquitto().port
    store_results(tmp_path, [3000, 10, 4000])
    with (
        Limits(port, denied="/alert") as strict,
        Peer(port) as peer,
        running(configured(tmp_path, strict.port, "3.1.1")),
    ):
        peer.wait_for(lambda: any("results_refused" in problems(s) for s in peer.statuses()))
        strict.denied = None
        peer.wait_for(lambda: seqs(peer) == [1, 2, 3])


def test_a_link_that_breaks_on_a_large_result_costs_no_result(tmp_path, mosquitto):
    port = mosquitto().port
    store_results(tmp_path, [10, 30_000, 10])
    with Proxy(port) as proxy, Peer(port) as peer:
        proxy.cut_after(10_000, "up")
        with running(configured(tmp_path, proxy.port, "3.1.1")):
            peer.wait_for(lambda: seqs(peer) == [1, 2, 3])
        assert proxy.cuts == 1


@both_protocols
def test_a_status_that_is_too_large_is_shortened_and_says_so(tmp_path, mosquitto, protocol):
    port = mosquitto(max_packet_size=450).port
    store_results(tmp_path, [10])
    with Peer(port) as peer, running(configured(tmp_path, port, protocol)):
        assert with_problem(peer, "status_shortened")["state"] == "online"
        peer.wait_for(lambda: seqs(peer) == [1])


@both_protocols
@pytest.mark.parametrize(
    ("settings", "codes"),
    [
        ({"retain_available": "false"}, {"no_retain"}),
        ({"max_qos": 0}, {"no_qos_1"}),
        ({"retain_available": "false", "max_qos": 0}, {"no_retain", "no_qos_1"}),
    ],
)
def test_without_retain_or_qos_1_it_says_so_and_delivers(
    tmp_path, mosquitto, caplog, protocol, settings, codes
):
    port, expected = mosquitto(**settings).port, undisturbed(samples := simulated(1))
    with Peer(port) as peer, running(configured(tmp_path, port, protocol)):
        assert problems(peer.wait_for_status()).keys() == codes
        peer.publish(telemetry_topic("b"), *payloads(samples, len(samples)), qos=0)
        assert peer.wait_for_results(len(expected)) == expected
    assert "password" not in caplog.text


def test_at_qos_0_a_result_that_a_cut_swallowed_is_sent_again(tmp_path, mosquitto):
    port = mosquitto(max_qos=0).port
    store_results(tmp_path, [500] * 60)
    with Proxy(port) as proxy, Peer(port) as peer:
        proxy.cut_after(20_000, "up")
        with running(configured(tmp_path, proxy.port)):
            peer.wait_for(lambda: 60 in seqs(peer))
        assert proxy.cuts == 1 and seqs(peer) == list(range(1, 61))


def test_the_status_gives_the_terms_that_were_granted(tmp_path, mosquitto):
    port = mosquitto(max_packet_size=128_000, max_keepalive=10).port
    with (
        Limits(port, expiry_s=3600) as strict,
        Peer(port) as peer,
        running(configured(tmp_path, strict.port)),
    ):
        status = with_problem(peer, "short_session")
    assert "60 min" in problems(status)["short_session"]
    granted = {"keepalive_s": 10, "max_packet_bytes": 128_000, "session_expiry_s": 3600}
    assert granted.items() <= status["brokers"]["broker"].items()


@both_protocols
def test_many_filters_are_subscribed_and_dropped_eight_at_a_time(tmp_path, mosquitto, protocol):
    port = mosquitto().port
    sources = [{"format": "native", "topic": f"hall{n}/{{battery}}"} for n in range(20)]
    with Limits(port) as strict, Peer(port) as peer:
        with running(configured(tmp_path, strict.port, protocol, source=sources)):
            for n in range(20):
                peer.publish(f"hall{n}/b{n}", READING)
            peer.wait_for_status(lambda status: status["batteries"] == 20)
        with running(configured(tmp_path, strict.port, protocol)):
            peer.publish("hall19/other", READING)
            peer.publish(telemetry_topic("last"), READING)
            status = peer.wait_for_status(lambda status: status["batteries"] == 21)
        assert (strict.hang_ups, status["counters"]["messages"]) == (0, 21)


def test_a_commit_comes_well_before_64_kb_are_unacknowledged(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(pacing.Pacer, "due_at", lambda _: math.inf)  # as with a steady stream
    monkeypatch.setattr(loop, "NEWS_WAIT_S", math.inf)
    port = mosquitto().port
    config = configured(tmp_path, port, storage={"commit_interval_s": 60})
    with running(config), Peer(port) as peer, StateReader(config.state_dir) as state:
        for time_s in range(10):
            peer.publish(telemetry_topic("b"), READING | {"time_s": time_s, "note": "n" * 4000})
        eventually(lambda: sum(map(len, state.samples("b"))) >= 8, timeout_s=30)
