"""A topic per value: bursts, staleness, and values held while the equipment is alive."""

import math

import pytest

from cellgauge.sources.payload import PayloadError
from tests.support.routing import Bench

VOLTAGE, CURRENT = "jk/sensor/total_voltage/state", "jk/sensor/current/state"
VENUS = "N/c0ffee/battery/279/Dc/0/"
QUIET = b'{"keepalive-options":["suppress-republish"]}'


def poll(bench, voltage, current):
    bench.send(VOLTAGE, voltage)
    bench.send(CURRENT, current)


def charging_victron(**overrides):
    bench = Bench({"preset": "victron"} | overrides)
    bench.send(VENUS + "Voltage", {"value": 53.0})
    bench.send(VENUS + "Current", {"value": 20.0})
    return bench


def beat(bench, times, portal="c0ffee"):
    for _ in range(times):
        bench.wait(3)
        bench.send(f"N/{portal}/heartbeat", {"value": 1})


def test_a_new_voltage_is_never_paired_with_the_current_of_the_poll_before():
    bench = Bench({"preset": "esphome-jk"})
    poll(bench, 52.0, 0.0)
    bench.wait(5)
    bench.send(VOLTAGE, 53.0)
    bench.now_s += 0.2
    bench.deliveries += bench.router.tick(bench.now_s)
    bench.send(CURRENT, 50.0)
    bench.wait(1)
    assert bench.readings == [(1000, 52, 0), (1005, 53, 50)]


def test_a_value_serves_until_it_is_stale():
    bench = Bench({"preset": "esphome-jk", "max_age_s": 12})
    bench.send("jk/sensor/temperature_sensor_1/state", 20)
    poll(bench, 52.0, 20.0)
    for voltage in (52.1, 52.2):
        bench.wait(10)
        bench.send(VOLTAGE, voltage)
    bench.wait(1)
    assert bench.readings == [(1000, 52, 20), (1010, 52.1, 20)]
    assert bench.router.counters == {"stale_value": 1}
    poll(bench, 52.3, 20.0)
    bench.wait(1)
    assert math.isnan(bench.samples.temperature_c[-1])


@pytest.mark.parametrize("missing", [b"nan", b"NaN", b"null", b"unavailable", b"", b"65535"])
def test_a_missing_value_ends_the_one_before(missing):
    bench = Bench({"preset": "esphome-jk"})
    poll(bench, 52.0, 20.0)
    bench.wait(5)
    poll(bench, 52.1, missing)
    bench.wait(5)
    assert bench.readings == [(1000, 52, 20)]
    assert bench.router.counters == {"missing_value": 1}


def test_a_last_will_ends_the_values_of_that_device_alone():
    bench = Bench({"preset": "esphome-jk"})
    poll(bench, 52.0, 20.0)
    for device in ("other", "jk"):
        bench.send(f"{device}/status", b"offline")
        bench.wait(2)
        bench.send(VOLTAGE, 52.5)
        bench.wait(1)
    assert bench.readings == [(1000, 52, 20), (1002, 52.5, 20)]


def test_a_steady_current_is_held_for_as_long_as_the_heartbeat_lasts():
    bench = charging_victron()
    beat(bench, 100)
    beat(bench, 100, portal="another")
    assert bench.readings == [(1000 + 3 * n, 53, 20) for n in range(101)]


def test_after_a_silence_nothing_is_held_and_everything_is_requested():
    bench = charging_victron()
    bench.router.keepalives(bench.now_s)
    bench.wait(20)
    beat(bench, 2)
    assert bench.readings == [(1000, 53, 20)]
    assert bench.router.keepalives(bench.now_s) == [("R/c0ffee/keepalive", b"")]


@pytest.mark.parametrize("gone", [b"", {"value": None}])
def test_a_device_that_went_away_is_not_held(gone):
    bench = charging_victron()
    bench.wait(1)
    bench.send(VENUS + "Current", gone)
    beat(bench, 5)
    assert bench.readings == [(1000, 53, 20)]


def test_a_reconnect_keeps_the_last_sample_but_holds_nothing():
    bench = charging_victron()
    bench.router.reconnected()
    beat(bench, 3)
    assert bench.readings == [(1000, 53, 20)]


def test_keepalives_ask_for_everything_only_at_the_start():
    bench = charging_victron(where={"portal": "c0ffee"})
    sent = []
    for _ in range(25):
        sent += [(bench.now_s, payload) for _, payload in bench.router.keepalives(bench.now_s)]
        beat(bench, 1)
    assert sent == [(1000, b""), (1030, QUIET), (1060, QUIET)]
    bench.router.reconnected()
    assert bench.router.keepalives(bench.now_s) == [("R/c0ffee/keepalive", b"")]


def test_a_silent_device_is_woken_once_its_portal_is_configured_or_announced():
    pinned = Bench({"preset": "victron", "where": {"portal": "c0ffee"}})
    unknown = Bench({"preset": "victron"})
    assert unknown.router.keepalives(0) == []
    unknown.send("N/c0ffee/system/0/Serial", {"value": "c0ffee"}, retained=True)
    for bench in (pinned, unknown):
        assert bench.router.keepalives(0) == [("R/c0ffee/keepalive", b"")]


def test_changes_alone_are_held_while_the_status_says_online():
    mapping = {"topic": "ups/{battery}", "voltage_v": "u", "current_a": "i", "on_change": True}
    bench = Bench(mapping | {"status": {"topic": "link"}})
    bench.send("ups/a/link", b"online", retained=True)
    bench.send("ups/a", {"u": 12.0, "i": 1.0})
    bench.wait(100)
    bench.send("ups/a", {"u": 12.5})
    bench.wait(3)
    bench.send("ups/a/link", b"offline")
    bench.wait(100)
    assert bench.readings[-3:] == [(1099, 12, 1), (1100, 12.5, 1), (1103, 12.5, 1)]


def test_two_devices_are_never_mixed_under_one_id():
    bench = charging_victron(battery="house")
    with pytest.raises(PayloadError, match="where"):
        bench.send("N/c0ffee/battery/512/Dc/0/Current", {"value": -5.0})
    bench.wait(1)
    assert bench.readings == [(1000, 53, 20)]
