"""The logbook's commands over MQTT, against a real broker and across restarts."""

import signal
import sqlite3
import time
from contextlib import closing
from datetime import date, timedelta
from functools import partial

import pytest

from cellgauge.mqtt import link
from cellgauge.mqtt.embedded import free_port
from cellgauge.samples import Samples
from cellgauge.service import loop
from cellgauge.service.lifecycle import running
from cellgauge.service.logbook_effects import day_of
from cellgauge.simulator import NMC, Pack, Partial, Scenario, Sensors
from cellgauge.units import DAY_S
from tests.support.bench import changed
from tests.support.broker import AgentProcess, Proxy, eventually, needs_mosquitto
from tests.support.logbook import COMMANDS_ON, Backend, Gateway, retained
from tests.support.pages import Page
from tests.support.site import HOSTILE, UNIX_START_S, as_pack, life
from tests.support.telemetry import send, service_toml, without_repeats

pytestmark = needs_mosquitto

SHORT = life(3, start_s=UNIX_START_S)
EVERYTHING = ("cellgauge/v1/+/+/+", "homeassistant/#")


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(loop, "TICK_S", 0.05)
    monkeypatch.setattr(link, "FIRST_RETRY_S", 0.01)


@pytest.fixture
def gateway(tmp_path, port):
    return Gateway(tmp_path, port)


@pytest.fixture
def backend(port):
    with Backend(port) as backend:
        yield backend


def later(samples, than):
    return changed(samples, time_s=samples.time_s - samples.time_s[0] + than.time_s[-1] + 7200)


def assert_rises_by_one(results):
    seqs = [result["seq"] for result in results]
    assert seqs == list(range(seqs[0], seqs[0] + len(seqs)))


def test_a_measurement_fixes_the_level_and_corrects_the_history(gateway, backend, tmp_path):
    pack = Pack(NMC, nominal_ah=50, series=1, health=0.86)
    used = Scenario(pack, Partial(), Sensors(cells="none"), start_s=UNIX_START_S).run(8)
    ratings = "nominal_ah = 50\nv_min = 3.0\nv_max = 4.2\n"
    gateway.configure(
        toml=f'gateway = "gw"\n[broker]\nport = {gateway.port}\n[[battery]]\n{ratings}'
    )
    true_ah = used.truth.capacity_ah
    with running(gateway.config):
        gateway.feed(backend, used.samples)
        guess = gateway.latest("capacity")
        fields = {"capacity_ah": true_ah, "accuracy_pct": 1, "by": HOSTILE, "note": "=1+1"}
        assert backend.tell("b", "measured", **fields)["ok"]
        backend.wait_for(lambda: backend.known("capacity")[-1]["basis"] == "measured")
    (entry,), now = backend.known("logbook"), backend.known("capacity")[-1]
    assert now["capacity_ah"] == pytest.approx(true_ah, rel=0.005)
    assert now["high_ah"] - now["low_ah"] < (guess["high_ah"] - guess["low_ah"]) / 2
    assert entry["origin"] == "mqtt" and entry["entered_s"] == pytest.approx(time.time(), abs=60)
    assert_rises_by_one(backend.known(battery="b"))

    *_, before, after = gateway.run("status", "b", "--json").objects[0]["history"]
    assert abs(guess["capacity_ah"] - true_ah) > 0.5
    assert before["capacity_ah"] == pytest.approx(after["capacity_ah"], abs=0.1)
    gateway.run("report", "--battery", "b", "-o", tmp_path / "b.html")
    page = Page(tmp_path / "b.html")
    assert f"Entered over MQTT, by {HOSTILE}" in page.text and "script" not in page.tags
    for export in ("logbook", "results"):
        assert f"'{HOSTILE},'=1+1" in gateway.run("export", export).out


def test_a_measurement_against_good_counts_is_recorded_and_flagged(gateway, backend):
    with running(gateway.config):
        gateway.feed(backend, life(6))
        counted_ah = gateway.latest("capacity")["capacity_ah"]
        reply = backend.tell("b", "measured", capacity_ah=0.7 * counted_ah)
    assert reply["ok"] and "contradicts" in reply["reason"]
    assert gateway.read("logbook")[0]["contradicts"]
    assert [alert["code"] for alert in gateway.read("alerts")] == ["measurement_contradicted"]
    assert gateway.latest("capacity")["capacity_ah"] == pytest.approx(counted_ah, rel=0.002)


def test_the_right_measurement_clears_the_alert_on_a_mistyped_one(gateway, backend):
    with running(gateway.config):
        gateway.feed(backend, life(6))
        counted_ah = gateway.latest("capacity")["capacity_ah"]
        backend.tell("b", "measured", capacity_ah=0.7 * counted_ah)
        assert gateway.latest("summary")["verdict"] == "check"
        backend.tell("b", "measured", capacity_ah=counted_ah)
    assert gateway.read("alerts") == []
    assert gateway.latest("summary")["verdict"] == "good"


def test_a_replaced_battery_starts_again_with_a_warranty_of_the_same_term(gateway, backend):
    gateway.configure("in_service = 2020-01-01\nwarranty_until = 2030-01-01\ncycles_at_start = 9")
    worn = life(33, life_cycles=30, start_s=UNIX_START_S)
    with running(gateway.config):
        gateway.feed(backend, worn)
        assert gateway.latest("summary")["verdict"] == "worn out"
        assert backend.tell("b", "replaced", manufactured="2025-01-31")["ok"]
        assert "notice" in backend.tell("b", "acknowledge", code="battery_replaced")["reason"]
    assert gateway.latest("summary")["verdict"] == "unknown"
    assert not gateway.latest("trajectory")["past_eol"]
    with running(gateway.config):
        gateway.feed(backend, new := later(life(8, seed=1), worn))
    (entry,), usage = gateway.read("logbook"), gateway.latest("usage")
    day = date.fromisoformat(entry["date"])
    assert day == date(1970, 1, 1) + timedelta(seconds=worn.time_s[-1])
    assert gateway.latest("summary")["verdict"] == "good"
    assert gateway.latest("capacity")["cycles"] == pytest.approx(8, abs=0.6)
    assert gateway.latest("trajectory")["warranty_until"] == str(day + timedelta(days=3653))
    assert (usage["manufactured"], usage["in_service"]) == ("2025-01-31", str(day))
    assert usage["equivalent_full_cycles"] < 9
    drawn = gateway.run("status", "b", "--json").objects[0]["history"]
    assert min(point["time_s"] for point in drawn) >= new.time_s[0]
    assert gateway.read("results", "b", ["charge"])[0]["end_s"] < worn.time_s[-1]

    gateway.configure("in_service = 2020-01-01\nwarranty_until = 2040-01-01\ncycles_at_start = 9")
    with running(gateway.config):
        eventually(lambda: len(gateway.read("logbook")) == 2)
    ratings = gateway.read("batteries")[0].ratings
    assert (ratings["in_service"], ratings["warranty_until"]) == (str(day), "2040-01-01")


def test_the_old_batterys_usage_and_last_charge_go_with_it(gateway, backend, tmp_path):
    with running(gateway.config):
        gateway.feed(backend, old := life(12, start_s=UNIX_START_S))
        assert "Last charge" in gateway.run("status", "b").text
        assert "The old battery held" in backend.tell("b", "replaced")["message"]
        backend.wait_for(lambda: [u for u in backend.known("usage") if not u["charge_ah"]])
    (usage,) = retained(gateway.port, "cellgauge/v1/+/b/usage").values()
    assert (usage["since_s"], usage["discharge_ah"]) == (old.time_s[-1], 0)
    assert usage["resistance_ohm"] is usage["resistance_growth"] is None
    shown = gateway.run("status", "b").text
    assert "Last charge" not in shown and "Resistance" not in shown
    assert gateway.run("status", "b", "--json").objects[0]["charge"] is None
    gateway.run("report", "--battery", "b", "-o", tmp_path / "b.html")
    assert "The last charge" not in Page(tmp_path / "b.html").text
    with running(gateway.config):
        gateway.feed(backend, later(life(2, seed=1), old))
    assert "Last charge" in gateway.run("status", "b").text


def test_a_replacement_entered_late_credits_the_old_battery_with_nothing_since(gateway, backend):
    with running(gateway.config):
        gateway.feed(backend, SHORT)
        old, first_day = gateway.latest("capacity"), day_of(SHORT.time_s[0])
        gateway.feed(backend, new := life(5, seed=1, start_s=SHORT.time_s[-1] + 3 * DAY_S))
        said = backend.tell("b", "replaced", replaced_on=str(day_of(new.time_s[0])))["message"]
        assert said.endswith(f"held {old['capacity_ah']:.3f} Ah after 3 cycles")
        unseen = backend.tell("b", "replaced", replaced_on=str(first_day))
        assert unseen["ok"] and "old battery" not in unseen["message"]


def test_an_acknowledged_alert_leaves_the_verdict_and_stays_in_sight(gateway, backend, tmp_path):
    gateway.configure("series = 4")
    with running(gateway.config):
        gateway.feed(backend, as_pack(life(6, interval_s=30.0)))
        assert gateway.latest("summary")["verdict"] == "check"
        codes = [alert["code"] for alert in gateway.read("alerts")]
        assert codes[0] in backend.tell("b", "acknowledge", code="other")["reason"]
        for code in codes:
            assert backend.tell("b", "acknowledge", code=code)["ok"]
        backend.wait_for(lambda: backend.known("summary")[-1]["verdict"] == "good")
    assert all(alert["acknowledged"] for alert in gateway.read("alerts"))
    (row,) = gateway.run("export", "summary", "--json").objects
    assert row["verdict"] == "good"
    assert sorted(row["alerts"].split()) == sorted(row["acknowledged"].split()) == codes
    gateway.run("report", "--battery", "b", "-o", tmp_path / "b.html")
    gateway.run("report", "--fleet", "-o", tmp_path / "fleet.html")
    assert "b (acknowledged): " in gateway.run("doctor", "--listen", 0.1).text
    for alert in gateway.read("alerts"):
        said = f"Acknowledged, so left out of the verdict, but not cleared: {alert['message']}"
        assert said in gateway.run("status", "b").text
        assert said in Page(tmp_path / "b.html").text
        assert f"{alert['code']} (acknowledged): " in gateway.run("status").text
        flag = f"{alert['code'].replace('_', ' ')} (acknowledged)"
        assert flag in Page(tmp_path / "fleet.html").text


def test_a_renamed_battery_takes_everything_along(gateway, backend):
    toml = service_toml(gateway.port, more='match = "b"\n[home_assistant]')
    gateway.configure(toml=toml)
    with running(gateway.config):
        gateway.feed(backend, SHORT)
        gateway.feed(backend, SHORT, "other")
        backend.wait_for_results(1, "capacity", "other")
        before = [topic for topic in retained(gateway.port, *EVERYTHING) if "other" not in topic]
        assert "already" in backend.tell("b", "rename", to="other")["reason"]
        assert backend.tell("b", "rename", to="house")["ok"]
        backend.wait_for_results(1, "charge", "house")
        assert "renamed to house" in backend.tell("b", "replaced")["reason"]
    after = retained(gateway.port, *EVERYTHING)
    assert not after.keys() & before
    assert sum("house" in topic for topic in after) == len(before) + 1  # with the logbook's
    assert after["cellgauge/v1/gw/house/capacity"]["battery"] == "house"
    with running(gateway.config):
        gateway.feed(backend, more := later(SHORT, SHORT), "b", stored_as="house")
    history = gateway.read("results", "house")
    assert_rises_by_one(history)
    assert history[0]["seq"] == 1 and {result["battery"] for result in history} == {"house"}
    assert gateway.latest("capacity", "house")["cycles"] == pytest.approx(6, abs=0.3)
    assert len(Samples.join(gateway.read("samples", "house"))) == len(SHORT) + len(more)
    assert [each.battery for each in gateway.read("batteries")] == ["house", "other"]


def test_a_forgotten_battery_is_gone_and_a_repeat_spares_its_successor(gateway, backend):
    gateway.configure("[home_assistant]")
    forget = {"id": 7, "action": "forget"}
    with running(gateway.config):
        gateway.feed(backend, SHORT)
        backend.wait_for_results(1, "capacity")
        assert len(retained(gateway.port, *EVERYTHING)) > 5
        reply = backend.ask("b", forget)
        eventually(lambda: not retained(gateway.port, *EVERYTHING), "the topics to be cleared")
    assert not any(gateway.read(*what) for what in (["batteries"], ["results"], ["samples", "b"]))
    with running(gateway.config):
        gateway.feed(backend, new := later(life(1), SHORT))
        assert backend.ask("b", forget) == reply and reply["id"] == 7
    assert len(Samples.join(gateway.read("samples", "b"))) == len(new)
    assert gateway.latest("capacity")["cycles"] < 1.1
    assert_rises_by_one(backend.known(battery="b"))
    assert [entry["action"] for entry in gateway.read("logbook")] == ["forget"]


def test_a_corrected_rating_takes_effect_at_the_start_and_keeps_what_was_learnt(gateway, backend):
    right = gateway.path.read_text().removesuffix(COMMANDS_ON)
    gateway.configure(toml=right.replace("nominal_ah = 2.5", "nominal_ah = 2.0"))
    with running(gateway.config):
        gateway.feed(backend, life(6))
    wrong = gateway.latest("capacity")
    gateway.configure(toml=right)
    for _ in range(2):
        with running(gateway.config):
            backend.wait_for(lambda: backend.known("capacity")[-1]["nominal_ah"] == 2.5)
    now, (entry,) = gateway.latest("capacity"), gateway.read("logbook")
    assert now["capacity_ah"] == pytest.approx(wrong["capacity_ah"], rel=0.002)
    assert wrong["soh"] > 1.2 and now["soh"] == pytest.approx(now["capacity_ah"] / 2.5)
    assert gateway.latest("trajectory")["eol_capacity_ah"] == 2.0
    assert entry["ratings"] == {"nominal_ah": {"configured": 2.0, "now": 2.5}}


MEASURED = {"id": "1", "action": "measured", "capacity_ah": 2.4}
BAD = [
    (b"\xff\xfe{", "a JSON map"),
    (b"[" * 4000, "a JSON map"),
    ({"action": "forget"}, "id:"),
    ({"id": True, "action": "forget"}, "id:"),
    ({"id": "1", "action": ["forget"]}, "action is"),
    ({"id": "1", "action": "import"}, "action is"),
    ({"id": "1", "action": "forget", "battery": "c"}, "battery: unknown key"),
    ({"id": "1", "action": "forget", "note": "x" * 5000}, "the limit is 4,096"),
    ({"id": "1", "action": "forget", "by": "a\x1b[2J"}, "control characters"),
    ({"id": "1", "action": "forget", "by": "\ud800"}, "by:"),
    ({"id": "1", "action": "measured"}, "capacity_ah"),
    (MEASURED | {"capacity_ah": float("nan")}, "capacity_ah"),
    (MEASURED | {"capacity_ah": True}, "capacity_ah"),
    (MEASURED | {"capacity_ah": 2400}, "in Ah"),
    (MEASURED | {"measured_on": "01/02/2024"}, "year-month-day"),
    (MEASURED | {"measured_on": "2199-01-01"}, "still to come"),
    ({"id": "1", "action": "replaced", "warranty_until": "2001-01-01"}, "must come after"),
    ({"id": "1", "action": "rename", "to": "a/#"}, "other than / + #"),
    ({"id": "1", "action": "rename", "to": "status"}, "reserved"),
    ({"id": "1", "action": "rename", "to": "@gateway"}, "reserved"),
]


def test_a_bad_retained_or_repeated_command_changes_nothing(gateway, backend):
    def state():
        return gateway.read("snapshot", "b"), gateway.read("results"), gateway.read("logbook")

    with running(gateway.config):
        gateway.feed(backend, SHORT)
        before = state()
        for payload, cause in BAD:
            reply = backend.ask("b", payload)
            assert reply["ok"] is False and cause in reply["reason"], payload
            assert reply["id"] == ("1" if "id" in str(payload) and cause != "id:" else None)
        assert "no battery 'c'" in backend.ask("c", MEASURED)["reason"]
        assert "retained" in backend.ask("b", MEASURED | {"id": "2"}, retain=True)["reason"]
        assert state() == before
        done = backend.ask("b", MEASURED)
        before, answered = state(), len(backend.replies())
    with running(gateway.config):
        assert "retained" in backend.wait_for(lambda: backend.replies()[answered:])[0]["reason"]
        assert backend.ask("b", MEASURED) == done and done["ok"]
        assert "new one" in backend.ask("b", MEASURED | {"capacity_ah": 2.3})["reason"]
    assert state() == before


def test_the_embedded_broker_carries_commands_too(tmp_path):
    gateway = Gateway(tmp_path, free_port())
    gateway.configure(broker="embedded = true")
    with running(gateway.config), Backend(gateway.port) as backend:
        gateway.feed(backend, SHORT)
        assert backend.ask("b", MEASURED)["ok"]
        assert "logbook" in gateway.run("watch", "--seconds", "0.2", "--json").out
        assert gateway.run("watch", "b", "--seconds", "0.2").status == 0


def test_commands_are_off_unless_enabled_even_for_an_old_session(gateway, backend):
    with running(gateway.config):
        gateway.feed(backend, SHORT)
    backend.post("b", {"id": "1", "action": "forget"})
    off = gateway.config.model_copy(update={"commands": type(gateway.config.commands)()})
    with running(off):
        gateway.feed(backend, SHORT, "c")
    assert len(gateway.read("batteries")) == 2 and not backend.replies()


def test_what_waited_at_the_broker_keeps_its_order(gateway, backend):
    with running(gateway.config):
        pass
    send(backend, SHORT, size=2000)
    backend.post("b", {"id": "1", "action": "forget"})
    send(backend, new := later(life(1), SHORT), size=2000)
    with running(gateway.config):
        assert backend.wait_for(backend.replies)[0]["ok"]
        eventually(lambda: [each.time_s for each in gateway.read("batteries")] == [new.time_s[-1]])
    assert gateway.read("batteries")[0].counters["samples"] == len(new)


def test_commands_come_from_the_results_broker_and_wait_out_its_absence(gateway, mosquitto, peer):
    far = mosquitto().port
    with Proxy(far) as proxy, Backend(far) as backend:
        gateway.configure(f"[results_broker]\nport = {proxy.port}")
        with running(gateway.config):
            gateway.feed(peer, SHORT)
            backend.wait_for_results(1, "capacity")
            peer.publish("cellgauge/commands/gw/b", {"id": "1", "action": "forget"})
            assert backend.tell("b", "rename", to="c")["ok"]
            proxy.cut()
            assert gateway.run("battery", "forget", "c", "--yes").status == 0
        proxy.restore()
        with running(gateway.config):
            eventually(lambda: not retained(far, "cellgauge/v1/+/+/+"), "the topics to be cleared")
    assert [entry["origin"] for entry in gateway.read("logbook")] == ["gateway"]


def test_results_that_go_unsent_with_their_battery_hold_nothing_up(gateway, mosquitto, peer):
    far = mosquitto().port
    with Proxy(far) as proxy, Backend(far) as backend:
        gateway.configure(f"[results_broker]\nport = {proxy.port}")
        with running(gateway.config):
            gateway.feed(peer, SHORT)
            backend.wait_for_results(1, "capacity")
            proxy.cut()
            gateway.feed(peer, later(SHORT, SHORT))
            assert gateway.run("battery", "forget", "b", "--yes").status == 0
            proxy.restore()
            eventually(lambda: not retained(far, "cellgauge/v1/+/+/+"), "the topics to be cleared")


def test_a_command_that_cannot_be_stored_says_so_and_can_be_sent_again(
    gateway, backend, monkeypatch
):
    monkeypatch.setattr(sqlite3, "connect", partial(sqlite3.connect, timeout=0.05))
    monkeypatch.setattr(loop, "RETRY_COMMIT_S", 0.05)
    with running(gateway.config):
        gateway.feed(backend, SHORT)
        with closing(sqlite3.connect(gateway.state_dir / "state.db", timeout=60)) as intruder:
            intruder.execute("BEGIN IMMEDIATE")
            send(backend, SHORT[:10], "c")
            assert "cannot write" in backend.ask("b", MEASURED)["reason"]
        assert not gateway.read("logbook")
        assert backend.ask("b", MEASURED)["ok"]


def test_a_kill_loses_no_entry_and_brings_no_battery_back(gateway, backend, tmp_path):
    """Samples that made no result are only in the journal, which the next start feeds again."""
    few, toml = SHORT[:10], gateway.path.read_text() + "[storage]\ncommit_interval_s = 0\n"
    with AgentProcess(tmp_path, toml) as agent:
        agent.wait_until_connected()
        for battery in ("stays", "goes", "moves"):
            gateway.feed(backend, few, battery, end=False)
        gateway.feed(backend, SHORT)
        assert (
            backend.tell("goes", "forget")["ok"] and backend.tell("moves", "rename", to="m")["ok"]
        )
        for number in range(30):
            backend.post("b", MEASURED | {"id": number})
        backend.wait_for(lambda: len(backend.replies()) > 4)
        agent.stop(signal.SIGKILL)
    with running(gateway.config):
        backend.wait_for(lambda: {reply["id"] for reply in backend.replies()} >= set(range(30)))
    counts = {each.battery: each.counters["samples"] for each in gateway.read("batteries")}
    assert counts == {"b": len(SHORT), "m": 10, "stays": 10}
    assert len(gateway.read("logbook", "b")) == 30
    assert without_repeats(backend.known(battery="b")) == gateway.read("results", "b")
