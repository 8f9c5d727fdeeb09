"""A CAN port listens, and sends nothing."""

import shutil
import time

import pytest

from cellgauge.samples import Samples
from cellgauge.sources.buses.device_map import SHIPPED_MAPS
from tests.support.broker import eventually
from tests.support.buses import (
    START_S,
    SerialLine,
    pylontech_burst,
    reader,
    values,
    virtual_bus,
    wait_for_listener,
)


def test_a_minute_of_frames_gives_a_sample_every_five_seconds_and_no_frame_in_return():
    with virtual_bus() as (bus, port):
        with reader({"map": "pylontech", "port": port, "every_s": 5}) as bridge:
            wait_for_listener(bus)
            for second in range(61):
                for each in pylontech_burst(START_S + second, 53.0, second % 5):
                    bus.send(each)
            eventually(lambda: len(bridge.samples.get("b", ())) == 12)
        assert bus.recv(0) is None
    samples = Samples.join(bridge.samples["b"][:12])
    assert samples.time_s - START_S == pytest.approx(range(2, 60, 5), abs=0.01)
    assert samples.current_a == pytest.approx(2)


def test_the_last_sample_of_a_battery_that_falls_silent_does_not_wait(tmp_path):
    path = tmp_path / "brief.toml"
    path.write_text(f"max_age_s = 0.1\n{(SHIPPED_MAPS / 'pylontech.toml').read_text()}")
    shutil.copy(SHIPPED_MAPS / "pylontech.dbc", tmp_path)
    with virtual_bus() as (bus, port), reader({"map": str(path), "port": port}) as bridge:
        wait_for_listener(bus)
        for each in pylontech_burst(17.0, 53.0, 4.0):  # an adapter that counts from its start
            bus.send(each)
        [sample] = eventually(lambda: bridge.samples.get("b"))
    assert sample.time_s[0] == pytest.approx(time.time(), abs=60)


def test_a_serial_adapter_is_opened_listen_only_and_is_given_no_frame():
    with SerialLine(1) as line:
        [end] = line.ends
        with reader({"map": "pylontech", "port": f"slcan:{end}", "baud": 250_000}) as bridge:
            eventually(lambda: line.send(b"t3566C8148CFFD700\r") or bridge.samples)
            with reader({"map": "pylontech", "port": f"slcan:{end}"}) as second:
                second.complaint("in use")
        eventually(lambda: line.written[end].endswith(b"L\rC\r"))
    assert values(bridge.samples["b"][0]) == (53.2, -11.6, 21.5, None)
    assert set(line.written[end].split()) == {b"C", b"S5", b"L"}  # close, bit rate, listen


def test_an_adapter_that_is_missing_is_named(tmp_path):
    with reader({"map": "pylontech", "port": f"slcan:{tmp_path}/ttyACM0"}) as bridge:
        assert "plugged in" in bridge.complaint("No such file")
