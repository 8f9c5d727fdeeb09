"""The state folder: its limits, its damage and its lock."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from cellgauge.config.service import StorageConfig
from cellgauge.errors import InputError, StateError
from cellgauge.results import AlertResult
from cellgauge.service import fleet
from cellgauge.service.lifecycle import Agent, running
from cellgauge.store.reader import StateReader
from cellgauge.store.writer import Commit, Store
from tests.support.broker import eventually
from tests.support.telemetry import send, service_config, simulated, undisturbed, without_repeats

SMALL = StorageConfig(samples_mb=0.2, results_mb=0.2)


def alert(seq, code="x", active=True):
    return AlertResult(
        battery="b", seq=seq, time_s=seq, code=code, message="m" * 400, active=active
    )


@pytest.mark.parametrize("entry_bytes", [500, 1100, 9000])
def test_samples_and_results_stay_within_their_size_and_drops_are_counted(tmp_path, entry_bytes):
    with closing(Store(tmp_path, SMALL)) as store:
        for number in range(500):
            results = [alert(2 * number + 1), alert(2 * number + 2)]
            store.commit(Commit(entry=bytes(entry_bytes), results=results))
            if number == 49:
                store.confirmed = store.results_head
        assert 100 + store.meta("results_dropped") + store.count_unconfirmed() == 1000
    assert 0.2e6 < (tmp_path / "state.db").stat().st_size < 0.4e6
    with StateReader(tmp_path) as state:
        kept = [result["seq"] for result in state.results()]
    assert kept == list(range(kept[0], 1001))


def test_samples_that_a_restart_needs_outlast_the_size_limit(tmp_path):
    with closing(Store(tmp_path, SMALL)) as store:
        for _ in range(10):
            store.commit(Commit(entry=bytes(50_000), replay_after=0))
        assert len(list(store.entries_to_replay())) == 10


def test_an_alert_is_active_until_it_clears(tmp_path):
    with closing(Store(tmp_path, SMALL)) as store:
        store.commit(Commit(results=[alert(1, "a"), alert(2, "b"), alert(3, "a", active=False)]))
    with StateReader(tmp_path) as state:
        assert [active["code"] for active in state.alerts()] == ["b"]


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    Store(tmp_path, SMALL).close()
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:
        db.execute("PRAGMA user_version = 99")
    for opener in (lambda: Store(tmp_path, SMALL), lambda: StateReader(tmp_path)):
        with pytest.raises(StateError, match="upgrade cellgauge"):
            opener()
    assert not list(tmp_path.glob("damaged*"))


def test_a_second_agent_on_the_same_folder_is_refused(tmp_path, port):
    config = service_config(tmp_path, port)
    with running(config), pytest.raises(InputError, match="another agent"):
        Agent(config).run()


DAMAGE = {
    "zero-filled": lambda content: bytes(len(content)),
    "empty": lambda content: b"",
    "cut off": lambda content: content[: len(content) // 2],
    "zeros inside": lambda content: content[:4096] + bytes(len(content) - 4096),
}


@pytest.fixture
def used(tmp_path, port, peer):
    """The config of an agent that has run once, and that run's last seq."""
    config, expected = service_config(tmp_path, port), undisturbed(simulated(1))
    with running(config):
        send(peer, simulated(1))
        peer.wait_for_results(len(expected))
    return config, expected[-1]["seq"]


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_database_is_set_aside_with_an_alert_and_seq_keeps_rising(used, peer, damage):
    config, last_seq = used
    path = config.state_dir / "state.db"
    path.write_bytes(damaged := damage(path.read_bytes()))
    with running(config):
        (raised,) = peer.wait_for_results(1, "alert", "@gateway")
        status = peer.wait_for_status(lambda status: status["problems"])
        send(peer, simulated(2)[len(simulated(1)) :])
        charges = peer.wait_for_results(2, "charge")
    assert raised["code"] == status["problems"][0]["code"] == "state_set_aside"
    assert charges[1]["seq"] > last_seq
    assert (config.state_dir / "damaged-0001.db").read_bytes() == damaged


def test_damage_found_later_keeps_the_histories_that_can_be_read(used, peer):
    config, _ = used
    with closing(sqlite3.connect(config.state_dir / "state.db")) as db, db:
        db.execute("UPDATE journal SET entry = zeroblob(100)")
    with running(config):
        send(peer, simulated(2)[len(simulated(1)) :])
        peer.wait_for(lambda: any(r["cycles"] > 1.5 for r in peer.results("capacity")))
    (config.state_dir / "damaged-0001.db").unlink()
    with running(config):
        alerts = peer.wait_for_results(2, "alert", "@gateway")
    assert [each["active"] for each in alerts] == [True, False]


def test_a_damaged_snapshot_is_kept_and_its_battery_goes_on_with_the_next_seq(used, peer):
    config, last_seq = used
    with closing(sqlite3.connect(config.state_dir / "state.db")) as db, db:
        db.execute("UPDATE snapshots SET state = zeroblob(100)")
    with running(config):
        send(peer, simulated(1))
        peer.wait_for_results(2, "charge")
    assert [(r["code"], r["seq"]) for r in peer.results("alert")] == [
        ("state_set_aside", last_seq + 1)
    ]
    assert set(np.diff([result["seq"] for result in without_repeats(peer.results())])) == {1}
    with closing(sqlite3.connect(config.state_dir / "state.db")) as db:
        assert db.execute("SELECT * FROM damaged_snapshots").fetchall() == [("b", bytes(100))]


def test_a_battery_with_no_results_is_saved_now_and_then(tmp_path, port, peer, monkeypatch):
    monkeypatch.setattr(fleet, "SNAPSHOT_EVERY_S", 0.0)
    config = service_config(tmp_path, port, storage={"commit_interval_s": 0})
    with running(config), closing(sqlite3.connect(config.state_dir / "state.db")) as db:
        send(peer, simulated(1)[:10], end=False)
        eventually(lambda: db.execute("SELECT battery FROM snapshots").fetchall() == [("b",)])
        assert db.execute("SELECT count(*) FROM results").fetchone() == (0,)
