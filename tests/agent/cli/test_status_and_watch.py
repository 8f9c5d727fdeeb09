"""The fleet, from the store and over MQTT."""

import os
import pty
import subprocess
import sys
from contextlib import suppress

import msgpack
import pytest

from cellgauge.config import load_config
from cellgauge.mqtt.embedded import free_port
from cellgauge.mqtt.tap import Arrival, Tap
from cellgauge.results import AlertResult
from cellgauge.service.lifecycle import running
from cellgauge.views.summary.board import Board
from cellgauge.views.terminal.live import board_view
from tests.support.broker import Mosquitto, Peer, eventually, needs_mosquitto
from tests.support.commands import run
from tests.support.site import HOSTILE

WORST_FIRST = ["worn", "pack", "unrated", "good", HOSTILE]


def on_a_terminal(*arguments, until=b"\0", **environment):
    """What a command writes to a terminal, to its end or until it has written `until`."""
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "cellgauge", *map(str, arguments)]
    base = {key: value for key, value in os.environ.items() if "COLOR" not in key}
    base |= {"TERM": "xterm", "COLUMNS": "80", "LINES": "50"}
    with subprocess.Popen(command, stdout=theirs, env=base | environment) as process:
        os.close(theirs)
        written = b""
        with suppress(OSError):
            while piece := os.read(ours, 65536):
                if until not in written and until in written + piece:
                    process.terminate()
                written += piece
    os.close(ours)
    assert process.returncode == 0
    return written.decode()


def arrival(result, **changes):
    topic = f"cellgauge/v1/gw/{result.battery}/{result.kind}"
    return Arrival(topic, msgpack.packb(result.model_dump() | changes), False, 0.0)


def test_status_lists_the_worst_first_with_alerts_and_reasons(site):
    outcome = run("status", "-c", site)
    lines = outcome.out.splitlines()
    assert lines[0].startswith("Gateway gw is offline")
    assert [n for line in lines for n in WORST_FIRST if line.startswith(n)] == WORST_FIRST
    assert "cell_drift: cell 2" in outcome.text
    assert "Health of unrated: the battery has no ratings" in outcome.text
    assert max(map(len, lines)) <= 80 and "\x1b" not in outcome.out


def test_status_as_json(site):
    (found,) = run("status", "-c", site, "--json").objects
    assert [each["battery"] for each in found["batteries"]] == WORST_FIRST
    worn = found["batteries"][0]
    assert (worn["verdict"]["level"], worn["trajectory"]["past_eol"]) == ("worn out", True)
    (good,) = run("status", "good", "-c", site, "--json").objects
    assert good["history"][-1]["capacity_ah"] == good["capacity"]["capacity_ah"]


def test_one_battery_has_its_plot_and_its_last_charge(site):
    outcome = run("status", "good", "-c", site)
    assert outcome.out.startswith("good: Good.")
    assert "* estimated o forecast" in outcome.text and "Step Current A" in outcome.text
    assert max(map(len, outcome.out.splitlines())) <= 80


def test_status_reads_beside_a_running_service(site):
    with running(load_config(site)):
        eventually(lambda: "Gateway gw is online" in run("status", "-c", site).out)


def test_status_says_what_is_missing(site, tmp_path, monkeypatch):
    outcome = run("status", "god", "-c", site)
    assert outcome.status == 2 and "try good" in outcome.err
    monkeypatch.chdir(tmp_path)
    outcome = run("status")
    assert outcome.status == 2 and "--config" in outcome.err


def test_status_has_colour_on_a_terminal_unless_told_not_to(site):
    red = "31m"
    assert red in (coloured := on_a_terminal("status", "-c", site)) and HOSTILE in coloured
    assert red not in on_a_terminal("status", "-c", site, NO_COLOR="1")


def test_the_verdict_is_repeated_where_it_would_scroll_away(site):
    assert on_a_terminal("status", "good", "-c", site, LINES="24").count("good: Good.") == 2


def test_status_loads_nothing_heavy(site):
    command = [sys.executable, "-X", "importtime", "-m", "cellgauge", "status", "good", "-c", site]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert not {"numpy", "numba", "onnxruntime", "paho"} & set(imports)


def test_watch_draws_the_fleet_and_ends_cleanly(site):
    screen = on_a_terminal("watch", "-c", site, "--seconds", 100, until=b"5 batteries")
    assert "worn out" in screen and "Gateway gw is offline" in screen
    assert "\x1b[?25h" in screen[-20:]  # the cursor is back


def test_watch_prints_lines_into_a_pipe(site):
    lines = eventually(
        lambda: run("watch", "worn", "-c", site, "--seconds", 0.3).out.partition("gw/worn")[2]
    )
    assert lines.startswith(": ") and "gw/good" not in lines
    messages = eventually(lambda: run("watch", "-c", site, "--seconds", 0.3, "--json").objects)
    assert {message["gateway"] for message in messages} == {"gw"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((), "cannot reach"), (("a/#",), "no id"), (("--seconds", "nan"), "above 0")],
)
def test_watch_refuses_what_cannot_work(arguments, words):
    outcome = run("watch", *arguments, "--broker", f"127.0.0.1:{free_port()}")
    assert outcome.status == 2 and words in outcome.err


def test_the_board_passes_over_repeats_and_rubbish_and_keeps_text_as_text():
    board = Board()
    alert = AlertResult(gateway="gw", battery="b\x1b[2J", time_s=0, code="x", message="\x1b]0;hi\a")
    assert board.take(arrival(alert)) and not board.take(arrival(alert))
    for payload in (b"{", b"[]", b"7", b'{"kind": "alert"}'):
        assert board.take(arrival(alert)._replace(payload=payload)) is None
    assert board.take(arrival(alert, time_s=float("nan"))) is None
    screen = "\n".join(line.plain for line in board_view(board, "here", True, 80, 24))
    assert "5 messages unreadable" in screen and r"b\x1b[2J" in screen and "\x1b" not in screen


@needs_mosquitto
def test_a_tap_subscribes_again_after_the_broker_restarts(tmp_path):
    with Mosquitto(tmp_path) as broker, Tap(broker.config, ["news"]) as tap:
        broker.restart()
        with Peer(broker.port) as peer:
            peer.publish("news", b"back", retain=True)
            assert eventually(lambda: list(tap.take(0.1)))[0].payload == b"back"
