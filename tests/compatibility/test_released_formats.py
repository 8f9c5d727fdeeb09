"""What a release stored still opens. Add a folder for each new format, and change none.

`format-1` is the state folder of a service that was stopped in the middle of a charge, after 30
simulated cycles on the `demo` profile, and that bundle. `learnt-curve.snapshot` is the monitor of a
simulated pack of 44.1 Ah after three whole cycles, from a release that learns curves.
"""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from cellgauge.config.battery import Ratings
from cellgauge.models.bundle import Bundle
from cellgauge.monitor import Monitor
from cellgauge.samples import Samples
from cellgauge.service.lifecycle import running
from cellgauge.simulator import NMC, Pack, Partial, Scenario
from cellgauge.store.reader import StateReader
from cellgauge.units import DAY_S
from tests.support.bench import changed, life, results
from tests.support.telemetry import send, service_config

FORMATS = sorted(Path(__file__).parent.glob("format-*"))


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_a_state_folder_goes_on_where_it_stopped(stored, tmp_path, port, peer):
    shutil.copytree(stored / "state", tmp_path / "state")
    with StateReader(tmp_path / "state") as reader:
        earlier = list(reader.results("b"))
        last = Samples.join(list(reader.samples("b")))[-1:]
    assert [result["seq"] for result in earlier] == list(range(1, len(earlier) + 1))
    with running(service_config(tmp_path, port, battery=[{"profile": "demo"}])):
        send(peer, changed(last, time_s=last.time_s + 60), "b")
        peer.wait_for(lambda: any(r["seq"] > len(earlier) + 1 for r in peer.results(battery="b")))
    charge, capacity = [r for r in peer.results(battery="b") if r["seq"] > len(earlier)][:2]
    assert charge["charge_ah"] == pytest.approx(2.5 * 30 / 60, rel=0.05)
    cycles = [result["cycles"] for result in earlier if result["kind"] == "capacity"][-1]
    assert capacity["cycles"] == pytest.approx(cycles + 0.5, abs=0.03)
    assert capacity["capacity_ah"] == pytest.approx(2.46, abs=0.04)


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_a_bundle_passes_its_self_test_and_gives_each_kind_of_estimate(stored):
    bundle = Bundle(stored / "bundle")
    bundle.self_test()
    found = results(Samples.join([c.samples for c in life(30)]), ratings=Ratings(), bundle=bundle)
    modelled = {result.kind for result in found if getattr(result, "model", None) == bundle.label}
    assert modelled == {"capacity", "grade", "trajectory"}


def test_a_stored_curve_still_reads_partial_cycles():
    snapshot = Path(__file__).with_name("learnt-curve.snapshot").read_bytes()
    scenario = Scenario(Pack(NMC, nominal_ah=50, series=4, health=0.9), Partial())
    later = replace(scenario, start_s=scenario.start_s + 4 * DAY_S).run(3)
    found = Monitor("b", later.ratings, snapshot=snapshot).feed(later.samples)
    last = [result for result in found if result.kind == "capacity"][-1]
    assert last.method == "own_curve"
    assert last.capacity_ah == pytest.approx(44.1, abs=1.5)
