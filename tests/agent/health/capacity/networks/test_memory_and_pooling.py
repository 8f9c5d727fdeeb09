"""What the trained methods keep of one battery, and how their answers become one."""

import numpy as np
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge
from cellgauge.health.capacity.evidence import Evidence
from cellgauge.health.capacity.fragments.inputs import segment_shares
from cellgauge.health.capacity.fragments.segments import WindowChoice, best_choice
from cellgauge.health.capacity.networks.pooling import pool
from cellgauge.health.capacity.networks.training_range import OUTPUTS
from cellgauge.health.capacity.trained import TrainedMethods, TrainedState
from cellgauge.health.observation import CapacityReading
from cellgauge.models.bundle import SHIPPED, Bundle, load_bundle
from cellgauge.monitor import Monitor
from cellgauge.simulator import NOMINAL_AH, SimulatedCell
from cellgauge_trainer.capacity.distortions import Distortion
from cellgauge_trainer.capacity.scoring import answer_cut
from cellgauge_trainer.data.datasets import read_dataset
from tests.support.bench import RATINGS, joined, life, phases
from tests.support.paths import RELEASED_BUNDLE


@pytest.fixture(scope="module")
def cycles():
    return life(125, life_cycles=70, full_cycles=0)


def piece(method, capacity_ah, sd_ah):
    return Evidence(method, capacity_ah, 0.6 * sd_ah, 0.8 * sd_ah, "model")


def ask_all(methods, cycles):
    charges = phases(joined(cycles), Charge)
    return [methods.ask(charge, False, NOMINAL_AH, 0.0)[0] for charge in charges]


@pytest.mark.parametrize(
    ("correlation", "other_sd", "capacity_ah", "sd_ah"),
    [
        (0.0, 1.0, 11.0, 0.5**0.5),
        (0.5, 1.0, 11.0, 0.75**0.5),
        (0.0, 2.0, 10.4, 0.8**0.5),
        (0.9, 2.0, 10.0, 1.0),  # the worse one only repeats the better one's error
        (None, 1.0, 11.0, 1.0),
    ],
)
def test_models_count_by_band_and_correlation(correlation, other_sd, capacity_ah, sd_ah):
    pieces = [piece("fragment", 10.0, 1.0), piece("segments", 12.0, other_sd)]
    pooled = pool(pieces, lambda one, other: correlation)
    assert (pooled.capacity_ah, pooled.sd_ah) == pytest.approx((capacity_ah, sd_ah))


def test_a_pair_may_borrow_one_segment_from_an_earlier_charge_but_not_both():
    pair, single = WindowChoice(windows=[0, 1], error=0.01), WindowChoice(windows=[2], error=0.02)
    known = np.array([0.1, 0.1, 0.1])
    assert best_choice([pair, single], np.array([np.nan, 0.1, 0.1]), known) is pair
    assert best_choice([pair, single], np.array([np.nan, np.nan, 0.1]), known) is single
    assert best_choice([pair], np.array([np.nan, np.nan, 0.1]), known) is None


def test_a_window_that_is_entered_while_the_voltage_settles_after_a_rest_is_not_read():
    cell = SimulatedCell(soc=0.3, interval_s=5)
    cell.rest(300)
    cell.constant_current(NOMINAL_AH, 0.8)
    log = cell.take()
    first_v = log.voltage_v[log.current_a > 0][0]
    extractor = Extractor(RATINGS, [first_v + 0.002, first_v + 0.15, first_v + 0.2])
    [charge] = [p for p in extractor.feed(log) + extractor.finish() if isinstance(p, Charge)]
    assert None not in charge.features.segments_ah
    assert np.isnan(segment_shares(charge, NOMINAL_AH)).tolist() == [True, False]


def test_a_restart_after_every_charge_changes_no_result(cycles):
    bundle = load_bundle("demo")
    steady, saved = Monitor("cell", Ratings(), bundle), None
    for cycle in cycles[:8]:
        restarted = Monitor("cell", Ratings(), bundle, snapshot=saved)
        assert restarted.feed(cycle.samples) == steady.feed(cycle.samples)
        saved = restarted.snapshot()


def test_the_memory_does_not_hide_a_sudden_change_of_capacity(cycles):
    methods = TrainedMethods(load_bundle("demo"), TrainedState())
    worn = ask_all(methods, cycles[-30:])[-1]
    afresh = ask_all(TrainedMethods(load_bundle("demo"), TrainedState()), cycles[:5])
    assert worn.capacity_ah < afresh[0].capacity_ah - 0.1 * NOMINAL_AH
    renewed = ask_all(methods, cycles[:5])
    assert [piece.capacity_ah for piece in renewed] == [piece.capacity_ah for piece in afresh]


@pytest.mark.parametrize(
    ("capacity_ah", "age", "kept"), [(2.45, 10.0, True), (2.2, 10.0, False), (2.45, 60.0, False)]
)
def test_the_memory_goes_when_the_battery_has_changed_unseen(cycles, capacity_ah, age, kept):
    state = TrainedState()
    methods = TrainedMethods(load_bundle("demo"), state)
    ask_all(methods, cycles[:3])
    [sweep] = phases(cycles[0].samples, Charge)
    methods.learn(sweep, CapacityReading(2.5, 0.01), 1.0)
    methods.learn(sweep, CapacityReading(capacity_ah, 0.01), age)
    assert bool(state.recall.memory) == kept


def test_another_model_does_not_inherit_the_memory(cycles):
    state = TrainedState()
    ask_all(TrainedMethods(load_bundle("demo"), state), cycles[:3])
    assert state.recall.memory
    swapped = ask_all(TrainedMethods(Bundle(RELEASED_BUNDLE), state), cycles[:3])
    assert swapped == ask_all(TrainedMethods(Bundle(RELEASED_BUNDLE), TrainedState()), cycles[:3])


def test_an_agent_that_keeps_no_memory_can_run_the_network():
    bundle = load_bundle("demo")
    test = bundle.manifest.models["fragment"].self_test
    stretch = test.input[: len(test.input) - len(test.output) + OUTPUTS]
    [outputs] = bundle.network("fragment")([stretch])
    assert outputs == pytest.approx(test.output[:OUTPUTS], abs=0.02)


@pytest.mark.parametrize("rule", ["fragment", "tail"])
def test_a_cable_does_not_read_as_ageing(data, rule):
    """Read plainly, 40 mV would be several percent of nominal."""
    cell = read_dataset(data / "logs/attia_lfp").test[1]
    clean, cabled = (
        answer_cut(cell, bundle=SHIPPED / "lfp-1100mah", rule=rule, distortion=distortion)
        for distortion in (Distortion(), Distortion(cable_v=0.04))
    )
    assert np.isfinite(cabled.own[:, 0]).mean() > 0.85
    assert abs(np.nanmean(cabled.fused[:, 0] - clean.fused[:, 0])) < 0.004


def test_segments_abstain_where_a_cable_has_shifted_their_windows_unnoticed(data):
    """On a plateau at one current, nothing reveals the cable. Only the curve's shape holds."""
    [cell] = read_dataset(data / "logs/essl_lfp").test
    cabled = Distortion(cable_v=0.03)
    answers = answer_cut(cell, bundle=SHIPPED / "lfp-102ah", rule="fragment", distortion=cabled)
    assert np.mean(np.abs(answers.of("segments")[:, 0] - answers.true) > 0.1) < 0.03
