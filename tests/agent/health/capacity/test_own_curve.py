"""Capacity from partial cycles, by the model of the battery. Simulated."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.health.capacity.model.fitter import HYPOTHESES_KEPT
from cellgauge.monitor import Monitor
from cellgauge.samples import Samples
from cellgauge.simulator import (
    LFP,
    NCA,
    NMC,
    SODIUM,
    Drive,
    Lab,
    Pack,
    Partial,
    Scenario,
    Sensors,
    SimulatedCell,
    Solar,
)
from cellgauge_trainer.data.duty import cut_to_duty
from tests.support.bench import RATINGS, changed, joined, life, steady
from tests.support.field import Told, half_band, holds, simulate

STEADY, PLAIN = Lab(charge_c=0.33, discharge_c=0.33), Sensors(cells="none")


def taught_then(chemistry, health, duty, days=6):
    """Two whole cycles when new. Three months later, it is only ever used in part."""
    new = Pack(chemistry, series=4, spread=0.0)
    first = Scenario(new, STEADY, PLAIN).run(2)
    later = Scenario(replace(new, health=health), duty, PLAIN, start_s=90 * 86400).run(days)
    return Told.of(Samples.join([first.samples, later.samples]), first.ratings), later.truth


@pytest.mark.parametrize("chemistry", [NMC, SODIUM], ids=lambda each: each.name)
@pytest.mark.parametrize("duty", [Partial(0.3), Partial(0.2, 0.85), Drive(depth=(0.5, 0.65))])
def test_a_loss_since_it_was_last_seen_is_found(chemistry, duty):
    told, truth = taught_then(chemistry, 0.9, duty)
    assert "own_curve" in {result.method for result in told.known[-4:]}
    assert told.last.soh == pytest.approx(truth.soh, abs=0.06)
    assert told.last.high_ah < 95 and told.verdicts[-1] != "worn out"


def test_a_worn_lfp_is_caught_by_its_early_slope():
    told, truth = taught_then(LFP, 0.7, Partial(0.17))
    assert holds(told.last, truth.capacity_ah)
    assert told.verdicts[-1] == "worn out"


def test_it_follows_a_knee():
    cycles = life(120, life_cycles=110, interval_s=60)
    duty = cut_to_duty(joined(cycles), 2.5, lambda number: number <= 2, np.random.default_rng(0))
    told = Told.of(duty.samples, RATINGS)
    assert told.last.method == "own_curve"
    assert holds(told.last, cycles[-1].capacity_ah) and half_band(told.last) < 8
    assert "capacity_knee" in told.alerts


def test_partial_cycles_that_together_span_it_teach_the_curve():
    cell = SimulatedCell(soc=0.6, interval_s=30)
    cell.full_charge(1.0)
    for current_a, to_soc in ((-1, 0.5), (1, 0.7), (-1, None), (1, 0.5), (-1, 0.35)):
        cell.constant_current(current_a, to_soc)
    cell.full_charge(1.0)
    for _ in range(16):
        cell.capacity_ah *= 0.995
        cell.constant_current(-1, 0.35)
        cell.full_charge(1.0)
    last = Told.of(cell.take(), RATINGS).last
    assert last.basis == "counted"
    assert last.capacity_ah == pytest.approx(0.995**16 * 2.48, rel=0.03)


def test_it_adds_under_20_kb_to_the_state():
    monitor = Monitor("cell", RATINGS)
    monitor.feed(changed(joined(life(8, full_cycles=4)), temperature_c=25.0))
    state, kernels = monitor.capacity, monitor._extractor.state
    assert state.learnt.resting and state.cell.hypotheses
    state.cell.hypotheses = state.cell.hypotheses[:1] * HYPOTHESES_KEPT
    assert len(msgpack.packb(state.cell.model_dump())) + kernels["window"].nbytes < 20_000


def test_a_new_lfp_is_not_read_as_the_worn_one_that_taught_the_curve():
    worn = Pack(LFP, series=4, spread=0.0, health=0.65)
    first = Scenario(worn, STEADY, PLAIN).run(3)
    later = Scenario(replace(worn, health=1.0), Partial(0.3), PLAIN, start_s=4 * 86400).run(6)
    told = Told.of(Samples.join([first.samples, later.samples]), first.ratings)
    assert "worn out" in told.verdicts and told.verdicts[-1] != "worn out"


def test_charge_that_bypasses_the_sensor_gives_no_wrong_count():
    cell = SimulatedCell(soc=0.6, interval_s=30)
    cell.full_charge(1.0)
    cell.constant_current(-1, 0.5)
    cell.soc -= 0.15  # a load that bypasses the sensor
    cell.constant_current(1, 0.85)
    cell.constant_current(-1)
    told = Told.of(cell.take(), RATINGS)
    assert holds(told.last, cell.capacity_ah) and told.last.at_least_ah > 0.8 * cell.capacity_ah


def test_a_battery_that_no_longer_follows_its_curve_loses_its_count():
    first = Scenario(Pack(NMC, series=4), STEADY, PLAIN).run(3)
    other = Scenario(Pack(SODIUM, series=4), Partial(0.2, 0.9), PLAIN, start_s=4 * 86400).run(8)
    told = Told.of(Samples.join([first.samples, other.samples]), first.ratings)
    assert told.known and told.last.basis != "counted"


@pytest.mark.parametrize("chemistry", [LFP, NMC, NCA], ids=lambda each: each.name)
def test_the_voltage_tells_the_chemistry_whatever_the_limits(chemistry):
    run = Scenario(Pack(chemistry, series=1), Partial(0.2, 0.95), PLAIN).run(2)
    monitor = Monitor("cell", Ratings(nominal_ah=100, v_min=2.5, v_max=4.2))
    monitor.feed(run.samples)
    assert (monitor.capacity.cell.hypotheses[0].electrodes == "lfp") == (chemistry is LFP)


def test_a_battery_on_float_does_not_keep_its_band():
    first = Scenario(Pack(LFP, series=1), STEADY, PLAIN).run(3)
    days = 730
    standing = steady(0.0, days * 86400, start_s=3 * 86400, interval_s=600, from_v=3.37, to_v=3.37)
    told = Told.of(Samples.join([first.samples, standing]), first.ratings)
    later = [result for result in told.known if result.time_s > 4 * 86400]
    assert np.diff([result.time_s for result in later]).max() < 31 * 86400
    assert half_band(later[-1]) > 4 * half_band(later[0])


def test_a_charger_gets_a_capacity_and_is_not_told_to_discharge():
    held = 0
    for chemistry in (LFP, NMC, NCA):
        run = Scenario(Pack(chemistry, series=1, health=0.9), Partial(0.15), PLAIN).run(6)
        last = Told.of(run.samples[run.samples.current_a > 1], run.ratings).last
        assert last.status == "ok" and "discharge" not in (last.advice or "")
        held += holds(last, run.truth.capacity_ah)
    assert held >= 2


def test_the_resistance_at_25_degrees_takes_out_most_of_the_cold():
    days = []
    for ambient_c in (25, 8):
        told, _ = simulate(Scenario(Pack(NMC, series=1), Solar(), PLAIN, ambient_c=ambient_c), 8)
        days.append([r for r in told.results if r.kind == "usage"][-1])
    warm, cold = days
    assert NMC.ohmic_v < 100 * warm.resistance_25c_ohm < NMC.ohmic_v + NMC.fast_v + NMC.slow_v
    # The simulated cell's more than doubles.
    assert cold.resistance_25c_ohm == pytest.approx(warm.resistance_25c_ohm, rel=0.35)
