"""What release 0.3.0 stored goes on. Change none of its files.

A simulated pack that is never empty ran for four days and was measured. Then the service was
killed, with the last samples only in its spool.
"""

import shutil
from pathlib import Path

import pytest

from cellgauge.service.lifecycle import running
from cellgauge.simulator import NMC, Pack, Partial, Scenario, Sensors
from cellgauge.store.reader import StateReader
from tests.support.telemetry import send, service_config

STORED = Path(__file__).with_name("0.3.0")
SCENARIO = Scenario(
    Pack(NMC, nominal_ah=50, series=4, health=0.9),
    Partial(),
    Sensors(interval_s=120),
    start_s=1.8e9,
)
RATINGS = SCENARIO.ratings.model_dump(exclude_unset=True) | {"type": "car"}
IN_DATABASE, IN_SPOOL = 2880, 6


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(STORED / "state", tmp_path / "state")


def test_the_spool_is_read_with_the_database(state):
    def count():
        with StateReader(state) as reader:
            return sum(map(len, reader.samples("b")))

    assert count() == IN_DATABASE + IN_SPOOL
    (state / "state.spool").unlink()
    assert count() == IN_DATABASE


def test_the_measurement_and_the_lesson_go_on(tmp_path, state, port, peer):
    recording = SCENARIO.run(7)

    def new_readings():
        late_s = recording.days[-1].samples.time_s[0]
        return [r for r in peer.results("capacity", "b") if r["time_s"] > late_s]

    with running(service_config(tmp_path, port, battery=[RATINGS])):
        send(peer, recording.samples[IN_DATABASE + IN_SPOOL :], "b", size=500)
        peer.wait_for(new_readings)
    last = new_readings()[-1]
    assert (last["basis"], last["method"]) == ("measured", "own_curve")
    assert last["capacity_ah"] == pytest.approx(recording.truth.capacity_ah, rel=0.02)
    with StateReader(state) as reader:
        assert [entry["action"] for entry in reader.logbook("b")] == ["measured"]
        assert sum(map(len, reader.samples("b"))) == len(recording.samples)
