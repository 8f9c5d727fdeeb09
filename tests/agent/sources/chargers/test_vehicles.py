"""Chargers with `identify = "vehicle"`: whose each charge is."""

import hashlib
import hmac

import pytest

from cellgauge.config.vehicles import VehiclesConfig
from cellgauge.sources.chargers import ledger
from cellgauge.sources.payload import PayloadError
from cellgauge.sources.vehicles import Vehicles
from cellgauge.units import DAY_S
from tests.support.chargers import START_S, Everest, NewEverest, Ocpp16, Ocpp201, charge
from tests.support.routing import Bench

KINDS, OCPP = [Ocpp16, Ocpp201, Everest, NewEverest], [Ocpp16, Ocpp201]
SOURCES = [{"preset": kind.preset, "identify": "vehicle"} for kind in KINDS[:3]]
KEY = b"the key of these tests"
CAR, VAN = "0A1B2C3D4E5F", "04A2B7C1D95E80"
FAST, SLOW, LATER = charge(), charge(current_a=40.0), charge(START_S + 4000)
ALONE = "vehicle-at-depot-2-20260921T141320Z"


def hashed(token):
    return "vehicle-" + hmac.new(KEY, token.encode(), hashlib.sha256).hexdigest()[:16]


def alone(kind):
    """EVerest's first voltage is that of the insulation test."""
    return ALONE if kind in OCPP else ALONE.replace("1320Z", "1315Z")


def depot(**config):
    return Bench(*SOURCES, vehicles=Vehicles(VehiclesConfig(**config), KEY), silence_s=1200)


def test_a_vehicle_is_the_same_at_any_station_in_any_protocol_and_spelling():
    sessions = [
        Ocpp16(f"VID:{CAR}", "yard", 1),
        Ocpp201(CAR.lower()),
        Everest("0A:1B:2C:3D:4E:5F", "gate"),
        NewEverest("0a:1b:2c:3d:4e:5f", "hall", card=VAN),
    ]
    charges = [charge(START_S + 4000 * n) for n in range(4)]
    bench = depot().play(*(each.whole(one) for each, one in zip(sessions, charges, strict=True)))
    assert bench.streams == [(hashed(CAR), one) for one in charges]
    assert bench.context.visits == {hashed(CAR): False}


@pytest.mark.parametrize("kind", KINDS)
def test_vehicles_side_by_side_stay_apart_and_no_token_is_ever_stored(kind):
    bench = depot()
    left, right = kind(CAR, connector=1, number=7).whole(FAST), kind(VAN).whole(SLOW)
    for pair in zip(left, right, strict=True):
        bench.play(pair).restart()
        stored = repr(bench.stored).upper()
        assert CAR not in stored and VAN not in stored
    assert bench.streams == [(hashed(CAR), FAST), (hashed(VAN), SLOW)]
    assert not [key for key in bench.stored if key.startswith("held")]


@pytest.mark.parametrize("kind", KINDS)
def test_a_charge_without_a_token_stands_alone_and_not_with_the_vehicle_before(kind):
    before = charge(START_S - 4000)
    bench = depot().play(kind(CAR).whole(before), kind(None, number=42).whole(FAST))
    bench.play(kind(None, number=43).whole(LATER))
    assert bench.streams[:2] == [(hashed(CAR), before), (alone(kind), FAST)]
    assert list(bench.context.visits.values()) == [False, True, True]


@pytest.mark.parametrize("kind", KINDS)
def test_the_config_names_a_vehicle_or_says_that_a_token_is_shared(kind):
    bench = depot(names={"bus 12": ["other", "0a:1b:2c:3d:4e:5f"]}, shared_tokens=VAN)
    bench.play(kind(VAN).whole(FAST), kind(CAR, number=42).whole(LATER))
    assert bench.streams == [(alone(kind), FAST), ("bus 12", LATER)]


def test_everest_takes_the_card_if_that_is_named_or_all_that_there_is():
    assert depot().play(NewEverest(None, card=VAN).whole(FAST)).streams == [(hashed(VAN), FAST)]
    named = depot(names={"van": VAN}).play(NewEverest(CAR, card=VAN).whole(FAST))
    assert named.streams == [("van", FAST)]


def test_in_everest_another_vehicles_id_ends_the_charge_before():
    first, second = Everest(CAR), Everest(VAN)
    bench = depot().play(*(first.reading(*each) for each in FAST))
    bench.play(*(second.reading(*each) for each in LATER), [(second.topic("ev_info"), None)])
    assert bench.streams == [(hashed(CAR), FAST), (hashed(VAN), LATER)]


@pytest.mark.parametrize("kind", [Everest, NewEverest])
@pytest.mark.parametrize("token", [CAR, VAN, None])
@pytest.mark.parametrize("meter_first", [True, False])
def test_after_a_long_break_everests_readings_are_not_the_last_vehicles(kind, token, meter_first):
    first, second = kind(CAR), kind(token, number=42)
    before, order = charge(START_S - 4000), reversed if meter_first else list
    bench = depot().play(first.start(START_S - 4005), *(order(first.reading(*r)) for r in before))
    bench.restart()  # the end of one session and the start of the next went unheard
    bench.play(*(order(second.reading(*each)) for each in FAST), second.end(FAST))
    assert bench.streams == [(hashed(CAR), before), (hashed(token) if token else ALONE, FAST)]


def test_an_id_that_everest_gives_once_a_charge_outlasts_the_break_before_that_charge():
    session, bench = Everest(CAR), depot()
    charges = [charge(START_S + 4000 * n) for n in range(3)]
    for readings in charges:
        bench.play(session.ev_info(), *(session.meter(*each) for each in readings))
    assert bench.play([1, 1200]).streams == [(hashed(CAR), one) for one in charges]


def test_an_id_that_everest_gives_for_the_next_charge_does_not_claim_the_one_before():
    session = Everest(CAR)
    bench = depot().play(*(session.meter(*each) for each in FAST), session.ev_info())
    bench.play(*(session.meter(*each) for each in LATER), session.end(LATER))
    assert bench.streams == [(ALONE, FAST), (hashed(CAR), LATER)]


def test_a_long_pause_in_which_everests_meter_goes_on_keeps_the_card():
    pause = [(time_s, 0.0, 0.0) for time_s in range(START_S + 600, START_S + 4000, 600)]
    bench = depot().play(NewEverest(None, card=VAN).whole([*FAST, *pause, *LATER]))
    assert bench.streams == [(hashed(VAN), FAST + LATER)]


def test_bare_answers_to_two_starts_at_once_do_not_cost_either_its_token():
    left, right = Ocpp16(CAR, connector=1, number=7).whole(FAST), Ocpp16(VAN).whole(SLOW)
    bench = depot()
    for pair in zip(left, right, strict=True):
        bench.play([(topic, frame[-1]) for topic, frame in pair])
    assert bench.streams == [(hashed(CAR), FAST), (hashed(VAN), SLOW)]


def test_a_start_with_another_token_is_no_repeat_though_the_chargers_clock_was_reset():
    bench = depot().play(Ocpp16(CAR).whole(FAST), Ocpp16(VAN, number=42).whole(SLOW))
    assert bench.streams == [(hashed(CAR), FAST), (hashed(VAN), SLOW)]


@pytest.mark.parametrize(("answers", "numbered"), [(False, True), (True, False), (False, False)])
def test_ocpp_16_finds_its_stop_whatever_ids_are_heard(answers, numbered):
    left = Ocpp16(CAR, connector=1, number=7, answers=answers, numbered=numbered).whole(FAST)
    right = Ocpp16(VAN, answers=answers, numbered=numbered).whole(SLOW)
    bench = depot().play(*zip(right, left, strict=True))
    assert bench.streams == [(hashed(VAN), SLOW), (hashed(CAR), FAST)]


def test_a_stop_that_could_be_eithers_is_refused_and_silence_ends_both():
    unheard = {"answers": False, "numbered": False}
    left = Ocpp16(CAR, connector=1, number=7, **unheard).whole(FAST)
    *right, (topic, stop) = Ocpp16(VAN, **unheard).whole(SLOW)
    del stop[3]["idTag"]
    bench = depot().play(left[:-1], right)
    with pytest.raises(PayloadError, match="forward the answers"):
        bench.send(topic, stop)
    assert bench.play([1, 1200]).streams == [(hashed(CAR), FAST), (hashed(VAN), SLOW)]


@pytest.mark.parametrize("kind", OCPP)
def test_a_transaction_id_may_be_used_again(kind):
    bench = depot().play(kind(CAR).whole(FAST), kind(VAN).whole(LATER))
    assert bench.streams == [(hashed(CAR), FAST), (hashed(VAN), LATER)]


@pytest.mark.parametrize(("kind", "battery"), [("eMAID", hashed(CAR)), ("NoAuthorization", ALONE)])
def test_a_token_that_comes_late_claims_the_whole_charge(kind, battery):
    session = Ocpp201(None)
    bench = depot().play(session.start(START_S), *(session.reading(*each) for each in FAST))
    assert bench.play(session.authorized(START_S + 301, CAR, kind)).deliveries == []
    assert bench.play(session.end(FAST)).streams == [(battery, FAST)]


@pytest.mark.parametrize("kind", OCPP)
@pytest.mark.parametrize("start_is_heard", [True, False])
def test_the_card_that_stops_a_charge_counts_only_if_no_other_was_heard(kind, start_is_heard):
    session = kind(CAR)
    start = session.start(START_S)
    bench = depot().play(start if start_is_heard else [], *(session.reading(*r) for r in FAST))
    bench.play(session.end(FAST, token=VAN))
    assert bench.streams == [(hashed(CAR if start_is_heard else VAN), FAST)]


def test_events_that_were_overtaken_are_put_back_in_order():
    events = Ocpp201(CAR).whole(FAST)
    bench = depot().play(events[:10], events[20:], [1], events[10:20])
    assert bench.streams == [(hashed(CAR), FAST)]


def test_an_end_does_not_wait_long_for_events_that_are_lost():
    events = Ocpp201(CAR).whole(FAST)
    bench = depot().play(events[:10], events[11:], [1, 3])
    assert bench.streams == [(hashed(CAR), FAST[:9] + FAST[10:])]


@pytest.mark.parametrize("kind", OCPP)
def test_what_a_charger_sends_after_days_offline_is_still_the_vehicles(kind):
    events = kind(CAR).whole(FAST)
    bench = depot().play(events[:-11], [1, 1200])
    bench.restart()
    assert bench.play([3 * DAY_S], events[-11:]).streams == [
        (hashed(CAR), FAST[:-10]),
        (hashed(CAR), FAST[-10:]),
    ]


def test_the_time_without_a_broker_is_no_silence():
    events = Ocpp201(CAR).whole(FAST)
    bench = depot().play([1], events[:10])
    bench.router.reconnected()
    assert bench.play([5000, 1], events[10:]).streams == [(hashed(CAR), FAST)]


@pytest.mark.parametrize("kind", OCPP)
def test_a_transaction_that_is_sent_again_counts_once(kind):
    first, second = kind(CAR).whole(FAST), kind(VAN, number=42).whole(LATER)
    bench = depot().play(first, second[:9], first, second[9:])
    for topic, payload in first:
        bench.send(topic, payload, retained=True)
    assert bench.play([1, 1200]).readings == FAST + LATER
    assert [battery for battery, _ in bench.streams] == [hashed(CAR), hashed(VAN)]


def test_one_card_for_two_vehicles_at_once_does_not_mingle_them():
    left, right = Ocpp16(CAR, "yard").whole(FAST), Ocpp201(CAR).whole(SLOW)
    assert depot().play(left, right).streams == [(hashed(CAR), FAST), (ALONE, SLOW)]


@pytest.mark.parametrize("idle_readings", [2, 0])
def test_with_no_word_of_transactions_each_flow_of_current_stands_alone(idle_readings):
    session, bench = Ocpp16(numbered=False), depot()
    for readings in (FAST, LATER):
        idle = idle_readings * [(readings[-1][0] + 10, 0.0, 0.0)]
        bench.play(*(session.reading(*each) for each in readings + idle))
    if not idle_readings:
        bench.play([1, 1200])
    assert [readings for _, readings in bench.streams] == [FAST, LATER]
    assert list(bench.context.visits.values()) == [True, True]


def test_the_voltage_at_rest_is_kept_where_it_is_the_batterys():
    readings = [(START_S - 1, 352.0, 0.0), *FAST, (START_S + 300.5, 361.0, 0.0)]
    assert depot().play(Everest(CAR).whole(readings)).streams == [(hashed(CAR), readings)]


def test_past_the_limits_nothing_is_lost_and_after_a_week_nothing_is_left(monkeypatch):
    monkeypatch.setattr(ledger, "MAX_TRANSACTIONS", 3)
    monkeypatch.setattr(ledger, "MAX_UNFILED_BYTES", 2000)
    bench = depot()
    for number in range(8):
        bench.play(Ocpp201(f"card {number}", f"station{number}").whole(FAST)[:-1])
        assert len(bench.stored) <= 3 + 5
    bench.play([1, 1200, 7 * DAY_S])
    assert sorted(bench.streams) == sorted((hashed(f"CARD {n}"), FAST) for n in range(8))
    assert bench.stored == {}


@pytest.mark.parametrize("kind", OCPP)
def test_a_tool_without_the_key_sees_samples_at_once_and_no_token(kind):
    bench = Bench(*SOURCES).play(kind(CAR).whole(FAST)[:-1])
    assert {delivery.battery for delivery in bench.deliveries} == {"vehicle-at-depot-2"}
    assert bench.readings == FAST


@pytest.mark.parametrize(
    "odd", [None, True, "", "\ud800", -1, 10**30, 1e308, [CAR], {"value": CAR}]
)
def test_an_odd_value_under_any_key_is_survived_and_no_error_quotes_the_token(odd):
    bench = depot()
    for kind in KINDS:
        for topic, payload in kind(CAR).whole(FAST[:2]):
            body = payload[-1] if isinstance(payload, list) else payload
            for key in body.keys() - {"timestamp"}:
                try:
                    bench.send(topic, body | {key: odd})
                except PayloadError as error:
                    assert CAR not in str(error)
            bench.restart()
    bench.play([1, 1200])
    assert CAR not in repr([bench.stored, bench.deliveries])


@pytest.mark.parametrize(
    ("session", "vehicle"), [(Everest(CAR), CAR), (NewEverest(None, card=VAN), VAN)]
)
def test_a_pause_that_everest_calls_finished_by_the_vehicle_is_no_end(session, vehicle):
    states = "FinishedEV", "ChargingPausedEV", "Preparing", "Charging"
    pause = [message for state in states for message in Everest.state(session, state)]
    bench = depot().play(session.start(START_S - 5), *(session.reading(*r) for r in FAST[:10]))
    bench.play(pause, *(session.reading(*r) for r in FAST[10:]), session.end(FAST))
    assert bench.streams == [(hashed(vehicle), FAST)]


@pytest.mark.parametrize("kind", OCPP)
@pytest.mark.parametrize("step_s", [1500, 8 * DAY_S, -1500])
def test_a_step_of_the_gateways_clock_is_no_silence(kind, step_s):
    bench = depot()
    for at, message in enumerate(kind(CAR).whole(FAST)):
        bench.send(*message)
        bench.now_s += 10 + step_s * (at == 12)
        bench.deliveries += bench.router.tick(bench.now_s, steady_s=10.0 * at)
    assert bench.streams == [(hashed(CAR), FAST)]
