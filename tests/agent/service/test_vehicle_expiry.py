"""Vehicles that stay away are forgotten everywhere, and the key of their ids."""

import json
import sqlite3
import stat
from contextlib import closing
from urllib.request import urlopen

import pytest

from cellgauge.config.service import StorageConfig
from cellgauge.mqtt import link
from cellgauge.mqtt.embedded import free_port
from cellgauge.results import AlertResult
from cellgauge.service import loop
from cellgauge.service.lifecycle import running
from cellgauge.store.reader import StateReader
from cellgauge.store.vehicle_key import own_key
from cellgauge.store.writer import Commit, Store
from cellgauge.units import DAY_S
from tests.support.broker import Peer, Proxy, eventually
from tests.support.chargers import START_S, Ocpp201, charge
from tests.support.telemetry import service_config

PACK = {"nominal_ah": 150, "v_min": 3.0, "v_max": 4.2, "series": 96}
SOON = {"forget_after_days": 0.2 / DAY_S, "names": {"bus": "card of the bus"}}
EVERYTHING = ("cellgauge/v1/+/+/+", "cellgauge/v1/+/status", "homeassistant/sensor/#")


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(loop, "TICK_S", 0.05)
    monkeypatch.setattr(link, "FIRST_RETRY_S", 0.01)


def depot(folder, port, **tables):
    source = {"preset": "ocpp-2.0.1", "identify": "vehicle"}
    return service_config(folder, port, battery=[PACK], source=[source], **tables)


def visit(peer, token, number):
    for topic, call in Ocpp201(token, number=number).whole(charge(START_S + 4000 * number)):
        peer.publish(topic, json.dumps(call))


def results(peer, kind="+"):
    return list(filter(None, peer.results(kind)))


def stored_text(folder):
    with closing(sqlite3.connect(folder / "state" / "state.db")) as db:
        return [line for line in db.iterdump() if "'status'" not in line]


def test_a_vehicle_is_forgotten_everywhere_and_its_seq_never_repeats(tmp_path, mosquitto):
    port, metrics = mosquitto().port, {"port": free_port()}
    config = depot(tmp_path, port, vehicles=SOON, home_assistant={}, metrics=metrics)
    with Peer(port, *EVERYTHING) as peer:
        with running(config):
            for number, token in enumerate(["card of the bus", "a guest", None]):
                visit(peer, token, number)
            peer.wait_for(lambda: len(results(peer, "capacity")) == 3)
            peer.wait_for(lambda: peer.results("capacity").count(None) == 2)
            peer.wait_for_status(lambda status: status["batteries"] == 1)
            with urlopen(f"http://127.0.0.1:{metrics['port']}") as page:
                assert "vehicle-" not in (text := page.read().decode()) and '"bus"' in text
        assert not [line for line in stored_text(tmp_path) if "vehicle-" in line]
        with Peer(port, *EVERYTHING, "last") as newcomer:
            newcomer.publish("last", "")
            newcomer.wait_for(lambda: newcomer.received("last"))
        retained = {m.topic.split("/")[0] for m in newcomer.messages if "bus" in m.topic}
        assert retained == {"cellgauge", "homeassistant"}
        assert not [m.topic for m in newcomer.messages if "vehicle-" in m.topic]
        with running(config):
            visit(peer, "a guest", 3)
            peer.wait_for(lambda: len(results(peer, "capacity")) == 4)
    _, guest, _, again = (result["battery"] for result in results(peer, "charge"))
    seqs = [result["seq"] for result in results(peer) if result["battery"] == guest]
    assert again == guest and seqs == sorted(set(seqs))


def test_a_charge_from_a_charger_that_was_offline_counts_after_a_newer_one(tmp_path, port, peer):
    with running(depot(tmp_path, port)):
        for number in (0, 2, 1, 3):
            visit(peer, "a guest", number)
        peer.wait_for(lambda: any(r["start_s"] == START_S + 12_000 for r in peer.results("charge")))
    charges = peer.results("charge")
    assert [result["start_s"] - START_S for result in charges] == [0, 8000, 4000, 12_000]
    assert [result["charge_ah"] for result in charges] == pytest.approx(4 * [100 / 12], rel=0.01)


def test_a_vehicle_stays_until_its_results_are_sent(tmp_path, mosquitto):
    port, far = mosquitto().port, mosquitto().port
    with Proxy(far) as proxy, Peer(port) as charger, Peer(far) as backend:
        proxy.cut()
        tables = {"results_broker": {"port": proxy.port}, "service": {"status_interval_s": 0.2}}
        with running(depot(tmp_path, port, vehicles=SOON, **tables)):
            visit(charger, "a guest", 0)
            charger.wait_for(lambda: sum(bool(s["outbox"]) for s in charger.statuses()) > 3)
            proxy.restore()
            backend.wait_for(lambda: None in backend.results("charge"))
    assert backend.results("charge")[0]["charge_ah"] == pytest.approx(100 / 12, rel=0.01)


def test_a_vehicles_age_outlasts_a_restart_and_samples_that_wait_are_data(tmp_path, port, peer):
    with running(depot(tmp_path, port, service={"status_interval_s": 0.1})):
        *during, (topic, end) = Ocpp201().whole(charge())
        for _, call in during:
            peer.publish(topic, json.dumps(call))
        assert peer.wait_for_status(lambda status: status["last_sample_s"])["batteries"] == 0
        peer.publish(topic, json.dumps(end))
        peer.wait_for_results(1, "capacity")
    with running(depot(tmp_path, port, vehicles=SOON)), StateReader(tmp_path / "state") as state:
        eventually(lambda: not state.batteries(), "the vehicle to be forgotten")


def test_results_are_still_sent_after_the_last_ones_went_with_their_battery(tmp_path):
    def alert(battery):
        return AlertResult(battery=battery, time_s=0, code="a", message="")

    with closing(Store(tmp_path, StorageConfig())) as store:
        store.commit(Commit(results=[alert("gone"), alert("gone")]))
        store.confirmed = store.results_head
        store.commit(Commit(forgotten=["gone"]))
    with closing(Store(tmp_path, StorageConfig())) as store:
        store.commit(Commit(results=[alert("new")]))
        assert [each.battery for each in store.results_after(store.confirmed, 9)] == ["new"]


def test_the_key_is_private_and_stays_whatever_an_interrupted_start_left(tmp_path):
    (tmp_path / "vehicle.new").write_bytes(b"cut off")
    assert own_key(tmp_path) == own_key(tmp_path)
    (file,) = tmp_path.iterdir()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600


def test_a_damaged_key_is_set_aside_and_reported(tmp_path, port, peer):
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "vehicle.key").write_bytes(bytes(65))
    with running(depot(tmp_path, port)):
        (problem,) = peer.wait_for_status()["problems"]
    assert problem["code"] == "vehicle_key_set_aside"
    assert [path.read_bytes() for path in tmp_path.glob("state/damaged-*.key")] == [bytes(65)]


def test_gateways_that_share_a_key_agree_on_a_vehicle(tmp_path, port, peer):
    key = own_key(tmp_path)
    for number in range(2):
        shared = {"key_file": tmp_path / "vehicle.key"}
        with running(depot(tmp_path / str(number), port, gateway=f"g{number}", vehicles=shared)):
            visit(peer, "a guest", number)
            peer.wait_for_results(number + 1, "charge")
    assert len({result["battery"] for result in peer.results()}) == 1
    assert list(tmp_path.rglob("*.key")) == [tmp_path / "vehicle.key"] and own_key(tmp_path) == key
