"""What is promised when brokers, links, disks and the agent itself fail."""

import sqlite3
import sys
from contextlib import closing
from functools import partial
from unittest.mock import Mock, call

import pytest

from cellgauge.config.service import StorageConfig
from cellgauge.mqtt.connection import Message
from cellgauge.mqtt.link import Link
from cellgauge.mqtt.topics import telemetry_topic
from cellgauge.results import AlertResult
from cellgauge.service import intake, loop, outbox
from cellgauge.service.fleet import Fleet
from cellgauge.service.lifecycle import running
from cellgauge.service.profiles import Profiles
from cellgauge.service.receipts import Receipts
from cellgauge.service.source_context import context_for
from cellgauge.service.statistics import Statistics
from cellgauge.store.reader import StateReader
from cellgauge.store.writer import Commit, Store
from tests.support.broker import Peer, Proxy, eventually, needs_mosquitto
from tests.support.durability import Trial
from tests.support.telemetry import send, service_config, simulated, undisturbed, without_repeats

OFTEN = {"status_interval_s": 0.1}


@pytest.fixture(autouse=True)
def quick_ticks(monkeypatch):
    monkeypatch.setattr(loop, "TICK_S", 0.1)
    monkeypatch.setattr(loop, "RETRY_COMMIT_S", 0.1)


def problems(status):
    return [problem["code"] for problem in status.get("problems", ())]


def stored_samples(config):
    with StateReader(config.state_dir) as state:
        return sum(map(len, state.samples("b")))


@needs_mosquitto
@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_kills_restarts_cuts_and_a_failing_disk_change_no_result(tmp_path):
    faults = ["kill", "kill", "kill_before_acknowledgements_arrive"]
    faults += ["restart_broker", "cut_in_mid_message", "cut_in_mid_message", "full_disk"]
    outcome = Trial(tmp_path, faults, seed=1, cycles=8).run()
    assert outcome.received == outcome.expected
    assert outcome.samples_counted == outcome.samples_sent


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_window_of_one_message_does_not_stall_on_the_commit_interval(
    tmp_path, mosquitto, protocol
):
    port, expected = mosquitto(max_inflight_messages=1).port, undisturbed(samples := simulated(1))
    tables = {"broker": {"protocol": protocol}, "storage": {"commit_interval_s": 60}}
    with running(service_config(tmp_path, port, **tables)), Peer(port) as peer:
        send(peer, samples, size=1)
        assert peer.wait_for_results(len(expected)) == expected


def test_untimed_samples_whose_acknowledgements_were_lost_count_once(tmp_path, mosquitto):
    broker = mosquitto()
    with Proxy(broker.port) as proxy, Peer(broker.port) as peer:
        config = service_config(tmp_path, proxy.port, service=OFTEN)
        with running(config):
            peer.wait_for_status()
            proxy.swallow_upstream = True
            for _ in range(10):
                peer.publish(telemetry_topic("b"), {"voltage_v": 3.7, "current_a": 1.0})
            eventually(lambda: stored_samples(config) == 10)
            proxy.cut()
        proxy.restore()
        with running(config):
            status = peer.wait_for_status(lambda s: s.get("counters", {}).get("redelivered") == 10)
    assert status["counters"]["samples"] == stored_samples(config) == 10


def test_after_a_broker_forgets_all_the_agent_subscribes_and_restores_what_was_retained(
    tmp_path, mosquitto
):
    broker, first = mosquitto(), undisturbed(simulated(1))
    with running(service_config(tmp_path, broker.port, service=OFTEN)):
        with Peer(broker.port) as peer:
            send(peer, simulated(1))
            peer.wait_for_status(
                lambda s: s["counters"]["results"] == len(first) and not s["outbox"]
            )
        broker.restart()
        with Peer(broker.port) as peer:
            peer.wait_for_status()
            latest = {result["kind"]: result for result in first}
            restored = peer.wait_for_results(len(latest))
            assert {result["kind"]: result for result in restored} == latest
            send(peer, simulated(1), "later")
            peer.wait_for_results(len(first), battery="later")


def test_a_large_fleets_backlog_is_taken_a_few_batteries_at_a_time(
    tmp_path, mosquitto, monkeypatch
):
    port, samples, saved = mosquitto().port, simulated(1), []
    config, commit = service_config(tmp_path, port), Store.commit
    with running(config):  # so that the broker keeps what follows
        pass
    monkeypatch.setattr("cellgauge.service.fleet.BATTERIES_PER_FEED", 3)
    monkeypatch.setattr(
        Store, "commit", lambda s, c: (saved.append(len(c.snapshots)), commit(s, c))
    )
    with Peer(port) as peer:
        for number in range(20):
            send(peer, samples, f"b{number}", size=len(samples))
        with running(config):
            peer.wait_for_results(20 * len(undisturbed(samples)))
    assert sum(saved) == 20
    assert max(saved) <= 3


def test_news_is_stored_for_the_status_command_before_the_commit_interval_ends(
    tmp_path, port, peer, monkeypatch
):
    monkeypatch.setattr(loop, "NEWS_WAIT_S", 0.1)
    monkeypatch.setattr(intake.Intake, "commit_due_at", lambda *_, **__: sys.float_info.max)
    config = service_config(tmp_path, port)
    with running(config), StateReader(config.state_dir) as state:
        peer.publish(telemetry_topic("b"), {"voltage_v": 3.7, "current_a": 1.0}, qos=0)
        eventually(lambda: (state.status() or {}).get("batteries") == 1)
        assert [each.battery for each in state.batteries()] == ["b"]


def test_5000_waiting_results_leave_in_order_across_a_cut(tmp_path, mosquitto):
    broker = mosquitto(max_queued_messages=0, max_inflight_messages=5, set_tcp_nodelay="true")
    (tmp_path / "state").mkdir()
    waiting = [
        AlertResult(battery="b", seq=n + 1, time_s=n, code="x", message="") for n in range(5000)
    ]
    with closing(Store(tmp_path / "state", StorageConfig())) as store:
        store.commit(Commit(results=waiting))
    with Proxy(broker.port) as proxy, Peer(broker.port, "cellgauge/v1/+/b/+") as peer:
        proxy.cut_after(100_000, "up")
        with running(service_config(tmp_path, proxy.port)):
            eventually(lambda: any(b'"seq":5000' in m.payload for m in peer.messages[-1:]))
        assert proxy.cuts == 1
        assert [r["seq"] for r in without_repeats(peer.received())] == list(range(1, 5001))
        assert len(peer.messages) <= 5000 + 20


def test_results_wait_for_their_own_broker_while_telemetry_goes_on(tmp_path, mosquitto):
    site, fleet, expected = mosquitto(), mosquitto(), undisturbed(samples := simulated())
    with Proxy(fleet.port) as uplink, Peer(site.port) as local, Peer(fleet.port) as backend:
        uplink.cut()
        tables = {"results_broker": {"port": uplink.port}, "service": OFTEN}
        with running(service_config(tmp_path, site.port, **tables)):
            send(local, samples)
            status = local.wait_for_status(lambda status: status["outbox"] == len(expected))
            assert problems(status) == ["results_broker_unreachable"]
            uplink.restore()
            assert backend.wait_for_results(len(expected)) == expected
            backend.wait_for_status()
        assert local.results() == []


def test_results_that_the_broker_refuses_are_kept_until_it_takes_them(
    tmp_path, mosquitto, monkeypatch
):
    monkeypatch.setattr(outbox, "RETRY_REFUSED_S", 0.1)
    acl = tmp_path / "acl"
    acl.write_text("topic cellgauge/telemetry/#\ntopic cellgauge/v1/+/status\ntopic read #\n")
    broker, expected = mosquitto(acl_file=acl), undisturbed(samples := simulated())
    with running(service_config(tmp_path, broker.port)), Peer(broker.port) as peer:
        send(peer, samples)
        peer.wait_for_status(lambda status: problems(status) == ["results_refused"])
        acl.write_text("topic #\n")
        broker.reload()
        peer.wait_for(lambda: without_repeats(peer.results()) == expected)


def test_samples_that_the_broker_dropped_in_our_absence_show_as_a_gap(tmp_path, mosquitto):
    port, samples = mosquitto(max_queued_messages=5).port, simulated(1)
    config = service_config(tmp_path, port, service=OFTEN)
    with Peer(port) as peer:
        with running(config):
            send(peer, samples[:10], size=5, end=False)
            peer.wait_for_status(lambda status: status["counters"]["samples"] == 10)
        send(peer, samples[10:30], size=1, end=False)
        with running(config):
            peer.wait_for_status(lambda status: status["counters"]["samples"] == 15)
            send(peer, samples[30:31], end=False)
            status = peer.wait_for_status(lambda status: status["counters"]["gaps"] == 1)
    from_s, to_s = samples.time_s[[14, 30]]
    assert status["last_gap"] == {"battery": "b", "from_s": from_s, "to_s": to_s}


def local_status(config):
    with StateReader(config.state_dir) as reader:
        return reader.status()


def test_while_commits_fail_qos_1_waits_in_the_broker_and_qos_0_drops_are_counted(
    tmp_path, mosquitto, monkeypatch
):
    monkeypatch.setattr(intake, "MAX_BACKLOG_BYTES", 5000)
    monkeypatch.setattr(sqlite3, "connect", partial(sqlite3.connect, timeout=0.05))
    port, expected = mosquitto().port, undisturbed(samples := simulated(3))
    config = service_config(tmp_path, port, service=OFTEN)
    with running(config), Peer(port) as peer:
        eventually(lambda: local_status(config), "a stored status")
        with closing(sqlite3.connect(config.state_dir / "state.db", timeout=60)) as intruder:
            intruder.execute("BEGIN IMMEDIATE")
            peer.wait_for_status(lambda status: problems(status) == ["storage_failing"])
            assert problems(local_status(config)) == ["storage_failing"]
            send(peer, samples, size=10)
            peer.publish(telemetry_topic("other"), {"voltage_v": 3.7, "current_a": 1.0}, qos=0)
            status = peer.wait_for_status(lambda status: status["counters"]["messages_dropped"])
            assert status["counters"]["messages_deferred"] > 0
            assert peer.results() == []
        peer.wait_for(lambda: without_repeats(peer.results()) == expected)
        eventually(lambda: problems(local_status(config)) == [], "the problems to clear")
    assert stored_samples(config) == len(samples)


def test_a_message_that_the_broker_repeats_while_it_waits_is_acknowledged_once(tmp_path):
    config, link, statistics = service_config(tmp_path, 1), Mock(Link), Statistics(None)
    with closing(Store(tmp_path, config.storage)) as store:
        fleet = Fleet(config, store, Profiles(config), statistics.counters)
        context = context_for(config, store, fleet.visits)
        taker = intake.Intake(config, link, fleet, statistics, Receipts(), Mock(), context)
        first = Message(telemetry_topic("b"), b'{"voltage_v":3.7,"current_a":1}', 7, False, False)
        repeat = first._replace(dup=True)
        for messages in ([first, repeat], [repeat]):
            for message in messages:
                taker.receive(message)
            taker.committed()
    assert link.acknowledge.call_args_list == [call([7]), call([7])]
    assert (statistics.counters["samples"], statistics.counters["redelivered"]) == (1, 2)
