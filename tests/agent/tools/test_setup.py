"""`cellgauge setup` finds batteries, proposes only what they show, and writes a working config."""

import json
import math
import stat
import subprocess
import threading
import tomllib
from contextlib import contextmanager
from pathlib import Path

import pytest

from cellgauge.config import Config, load_config
from cellgauge.config.battery import BatteryConfig
from cellgauge.errors import InputError
from cellgauge.mqtt.tap import Arrival
from cellgauge.samples import Samples
from cellgauge.tools.doctor.listening import ListeningCheck
from cellgauge.tools.setup import writing
from cellgauge.tools.setup.access import Access
from cellgauge.tools.setup.interview import Interview, Unanswered
from cellgauge.tools.setup.proposal import propose
from cellgauge.tools.setup.survey import Survey
from tests.support import bridges
from tests.support.broker import Mosquitto, Peer, any_broker, needs_mosquitto
from tests.support.commands import run
from tests.support.equipment import EQUIPMENT, START_S, messages

SIXTEEN = {"cell_voltages_v": [3.31] * 16, "soc_pct": 64}


def native(battery="rack", voltage_v=52.96, current_a=-4.0, **more):
    reading = {"voltage_v": voltage_v, "current_a": current_a} | more
    return [(f"cellgauge/telemetry/{battery}", json.dumps(reading).encode())]


def play(listener, *polls):
    for second, poll in enumerate(polls):
        for topic, payload in poll:
            listener.hear(Arrival(topic, payload, False, START_S + second))
        listener.tick(START_S + second + 0.9)
    return listener


def surveyed(*polls):
    survey = play(Survey(), *polls)
    survey.finish()
    return survey


def settle(found, *typed, given=(), **options):
    """The settled batteries, and the questions with their defaults."""
    answers, questions = list(typed), []

    def ask(question, default):
        questions.append((question, default))
        return answers.pop(0) or default

    flags = BatteryConfig(**dict(given))
    interview = Interview(flags, Path("state"), lambda _: None, ask if typed else None, **options)
    settled = interview.settle(interview.choose(found, []))
    assert not answers
    return settled, questions


def config_of(found, settled):
    return Config.model_validate(tomllib.loads(writing.compose({}, {}, found, settled)))


def read_with(config, *polls):
    """The last current of each battery, as the service would read it."""
    ear = play(ListeningCheck(config), *polls)
    return {battery: heard.latest.current_a[0] for battery, heard in ear.batteries.items()}


@pytest.mark.parametrize(
    ("voltage_v", "soc_pct", "cells_v", "given", "proposed", "said"),
    [
        (53.0, math.nan, None, {}, (None, None), "15 to 17 LFP, or 13 to 15 NMC"),
        (53.0, 64, None, {}, (None, None), "16 LFP, or 13 to 14 NMC"),
        (53.0, 64, None, {"chemistry": "lfp"}, ("lfp", 16), "fits 16 LFP"),
        (53.0, 64, None, {"series": 14}, ("nmc", 14), "fits 14 NMC"),
        (13.2, 64, None, {}, (None, None), "6 lead-acid"),
        (53.0, 64, [3.31] * 16, {}, ("lfp", 16), "show 16 in series"),
        (53.0, math.nan, [3.31] * 16 + [0] * 8, {}, ("lfp", 16), "nearly empty"),
        (53.0, 64, [3.78, 3.79], {}, ("nmc", 14), "show 14 in series"),
        (56.8, math.nan, [3.55] * 16, {}, (None, 16), "cannot tell"),
        (56.8, 99, [3.55] * 16, {}, ("lfp", 16), "fits 16 LFP"),
        (371.2, 62, [3.861, 3.874], {}, ("nmc", 96), "fits 96 NMC"),
        (742.0, 62, [3.80, 3.90], {}, ("nmc", None), "cannot tell"),
        (53_000, 64, None, {}, (None, None), "not usual"),
    ],
)
def test_only_what_the_readings_support_is_proposed(
    voltage_v, soc_pct, cells_v, given, proposed, said
):
    latest = Samples.of([0], [voltage_v], [1], None, [soc_pct], cells_v and [cells_v])
    proposal = propose(latest, **given)
    assert proposal[:2] == proposed
    assert said in proposal.reason


@pytest.mark.parametrize("preset", EQUIPMENT)
def test_every_preset_is_found_and_its_config_reads_the_same(preset):
    polls = [messages(preset, START_S + second, 6.64, 2.0) for second in range(2)]
    found = surveyed(*polls).found()
    assert [(each.battery, each.source["preset"]) for each in found] == [
        (EQUIPMENT[preset][1], preset)
    ]
    settled, _ = settle(found, given={"nominal_ah": 100}, chemistry="lfp")
    assert read_with(config_of(found, settled), *polls) == {EQUIPMENT[preset][1]: 2.0}


def test_a_charger_heard_in_mid_transaction_is_rated_for_its_next_ones():
    polls = [messages("ocpp-2.0.1", START_S + second, 6.64, 2.0, first=False) for second in (0, 1)]
    found = (survey := surveyed(*polls)).found()
    settled, _ = settle(found, given={"nominal_ah": 100, "series": 2}, chemistry="lfp")
    assert config_of(found, settled).battery_config("depot-2").nominal_ah == 100
    assert any('identify = "vehicle"' in note for note in survey.notes)


def test_a_battery_is_listed_once_and_a_plug_not_at_all():
    kinds = [bridges.batmon(13.26, 2.0), bridges.opendtu(13.26, 3.0), bridges.plug()]
    moved = [(f"home/{topic}", payload) for topic, payload in messages("batmon", 0, 6.64, 4.0)]
    polls = [[message for kind in kinds for part in kind for message in part] + moved] * 3
    found = surveyed(*polls).found()
    settled, _ = settle(found, given={"nominal_ah": 100}, yes=True)
    assert read_with(config_of(found, settled), *polls) == {
        "van": 2.0,
        "pytes": 3.0,
        "home-van": 4.0,
    }
    assert len(found) == 3


def test_what_may_be_no_battery_is_taken_only_when_the_user_says_so():
    announcements, states = bridges.device("Shed", [("Voltage", "V", 13.2), ("Current", "A", 1.0)])
    found = surveyed(announcements, states).found()
    given = {"nominal_ah": 100, "series": 4, "v_min": 2.5, "v_max": 3.65}
    with pytest.raises(InputError, match="give --battery ID"):
        settle(found, given=given, yes=True)
    settled, _ = settle(found, "y", given=given)
    assert read_with(config_of(found, settled), announcements, states) == {"shed": 1.0}


def test_the_user_picks_among_rival_sensors_by_flag_or_by_number():
    sensors = [("Voltage", "V", 13.2), ("Main voltage", "V", 12.0)]
    polls = bridges.device("BMS", [*sensors, ("Current", "A", 1.0), ("Shunt current", "A", 2.0)])
    assert "with --sensor NAME" in surveyed(*polls).notes[0]
    typed, survey = ["2", "9"], play(Survey(), *polls)
    interview = Interview(None, None, lambda _: None, lambda *_: typed.pop(), sensors=["voltage"])
    survey.finish(interview.pick)
    settled, _ = settle(survey.found(), given={"nominal_ah": 100}, chemistry="lfp")
    assert read_with(config_of(survey.found(), settled), *polls) == {"bms": 2.0}
    assert (survey.found()[0].latest.voltage_v[0], survey.notes) == (13.2, [])


def test_the_questions_offer_the_proposal_and_take_what_people_type():
    found = surveyed(native(**SIXTEEN)).found()
    [settled], questions = settle(found, "", "", "2,8", "3.6 V", "1,000", "280Ah")
    assert [default for _, default in questions] == ["lfp", "16", "2.5", "3.65", None, None]
    ratings = {"series": 16, "v_min": 2.8, "v_max": 3.6, "nominal_ah": 280}
    assert settled.keys == ratings | {"type": "lfp-280ah-16s"}


def test_a_rating_in_kilowatt_hours_is_typed_or_given_and_names_the_same_type():
    found = surveyed(native(**SIXTEEN)).found()
    typed, _ = settle(found, "", "", "", "", "5,12 kWh")
    given, _ = settle(found, yes=True, energy={"nominal_kwh": 5.12})
    for settled in (typed, given):
        table = config_of(found, settled).battery_config("rack")
        assert (table.nominal_ah, table.type) == (100, "lfp-100ah-16s")
    named, _ = settle(found, yes=True, given={"nominal_ah": 100, "type": "mine"})
    assert named[0].keys["type"] == "mine"


def test_answers_that_do_not_fit_are_asked_again_and_may_serve_the_next_battery():
    found = surveyed(native("a") + native("b") + native("c", 13.2)).found()
    typed = ["lfp", "12", "", "", "100", "LiFePO4", "16S", "", "", "100", "yes"]
    settled, questions = settle(found, *typed, "lead", "", "", "", "50")
    assert questions[0][1] is None
    assert [each.keys["series"] for each in settled] == [16, 16, 6]


@pytest.mark.parametrize(
    ("reading", "options", "flags"),
    [
        (SIXTEEN, {"yes": True}, ["--nominal-ah"]),
        (SIXTEEN, {}, ["--yes to take lfp as proposed", "--nominal-ah"]),
        ({}, {"yes": True}, ["--chemistry or --v-min and --v-max", "--series", "--nominal-ah"]),
        ({}, {"chemistry": "lfp"}, ["--series", "--nominal-ah"]),
    ],
)
def test_with_no_terminal_the_missing_flags_are_named(reading, options, flags):
    with pytest.raises(Unanswered) as refusal:
        settle(surveyed(native(**reading)).found(), **options)
    assert refusal.value.flags == flags


@pytest.mark.parametrize(
    ("reading", "series", "message"),
    [
        (SIXTEEN, 15, "show 16 in series"),
        ({}, 13, "4.07 V a cell"),
        ({"voltage_v": 53e3}, 16, "mV"),
    ],
)
def test_flags_that_contradict_the_readings_are_refused(reading, series, message):
    found = surveyed(native(**reading)).found()
    with pytest.raises(InputError, match=message):
        settle(found, given={"nominal_ah": 100, "series": series}, chemistry="lfp")


def test_a_reversed_current_is_set_right_for_that_battery_alone():
    steps = [(53.0, 0.0), (52.4, 50.0), (53.0, 0.0), (52.4, 50.0)]
    polls = [native('old "[1]"', v, a) + native("new", v, -a) for v, a in steps]
    found = surveyed(*polls).found()
    settled, _ = settle(found, given={"nominal_ah": 100, "series": 16}, yes=True)
    config = config_of(found, settled)
    assert read_with(config, *polls) == {'old "[1]"': -50.0, "new": -50.0}
    assert config.battery_config('old "[1]"').series == 16


def test_a_source_that_is_added_later_repeats_no_rebirth_request():
    survey = play(Survey(rebirth=True), [("spBv1.0/site/DDATA/gw/pack", b"\x18\x07")])
    assert [topic for topic, _ in survey.requests(START_S + 1)] == ["spBv1.0/site/NCMD/gw"]
    play(survey, messages("batmon", 0, 13.2, 1.0))
    assert not survey.requests(START_S + 2)


@contextmanager
def publishing(port, retained, repeated, **options):
    stop = threading.Event()

    def repeat():
        while not stop.wait(0.1):
            for message in repeated:
                peer.publish(*message, qos=0)

    with Peer(port, **options) as peer:
        for message in retained:
            peer.publish(*message, retain=True)
        peer.flush()
        thread = threading.Thread(target=repeat)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def test_the_command_writes_a_config_that_doctor_passes_and_never_replaces_one(tmp_path):
    path = tmp_path / "cellgauge.toml"
    with any_broker(tmp_path / "broker") as broker:
        setup = "setup", "--broker", broker.address, "-o", path, "--listen", 1, "--yes", "--json"
        with publishing(broker.port, *bridges.opendtu(13.26, -4.0)):
            unanswered = run(*setup)
            assert (unanswered.status, path.exists()) == (2, False)
            assert unanswered.objects[0]["missing"] == ["--nominal-ah"]
            [report] = run(*setup, "--nominal-ah", 100, "--in-service", "2021-06-30").objects
            doctor = run("doctor", "-c", path, "--listen", 1)
        written = path.read_text()
        assert "--force" in run(*setup, "--nominal-ah", 50).err
        assert run(*setup, "--nominal-ah", 50, "--force", "--listen", 0.1).status == 1
    assert (doctor.status, path.read_text()) == (0, written)
    assert "pytes: voltage_v from 'Voltage', current_a from 'Current'" in doctor.text
    assert report["batteries"][0]["current_a"] == -4.0
    rated = load_config(path).battery_config("pytes")
    assert (rated.series, rated.v_min, rated.v_max, rated.in_service.year) == (4, 2.5, 3.65, 2021)


@needs_mosquitto
def test_a_typed_password_goes_to_a_private_file_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLGAUGE_TYPED_PASSWORD", "")
    users, earlier = tmp_path / "users", tmp_path / "cellgauge.password"
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "gauge", "s3cret"], check=True)
    earlier.write_text("earlier")
    with Mosquitto(tmp_path, allow_anonymous="false", password_file=users) as broker:
        access, logins = Access(broker.config.address, {}), [("gauge", "s3cret"), ("gauge", "typo")]
        with pytest.raises(InputError, match="give --username"):
            access.try_out(None)
        access.try_out(lambda reason: logins.pop())
    keys = access.table(tmp_path / "cellgauge.toml")
    assert "s3cret" not in str(keys)
    kept = tmp_path / keys["password_file"]
    assert (kept.read_text(), stat.S_IMODE(kept.stat().st_mode)) == ("s3cret", 0o600)
    assert earlier.read_text() == "earlier"
