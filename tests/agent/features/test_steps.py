import numpy as np
import pytest

from cellgauge.features.phases import Charge
from cellgauge.features.steps import MAX_STEPS
from cellgauge.samples import Samples
from cellgauge.simulator import NOMINAL_AH, SimulatedCell
from tests.support.bench import NINE_STEPS, changed, phases, results, steady


def nine_step_charge(**cell_options):
    cell = SimulatedCell(resistance_ohm=0.012, interval_s=1.0, **cell_options)
    for rate_c, soc in NINE_STEPS:
        cell.constant_current(rate_c * NOMINAL_AH, soc)
    cell.rest(7200)
    return cell.take()


def test_a_nine_step_charge_yields_all_42_features():
    log = nine_step_charge(polarisation_ohm=0.008)
    [charge], [rest] = results(log, "charge"), results(log, "rest")
    features = [charge.vc_v, charge.vd_v, charge.t_vd_s, rest.re_vc_v, rest.re_vd_v, rest.t_re_vd_s]
    features += [charge.gradient_ratio, *(step.ohmic_ohm for step in charge.steps[:-1])]
    for step in charge.steps:
        features += [step.gradient_v_per_s, step.charge_ah, step.lumped_ohm]
    assert len(features) == 42
    assert all(features)
    rates_c, socs = np.array(NINE_STEPS).T
    assert [step.current_a for step in charge.steps] == pytest.approx(rates_c * NOMINAL_AH)
    charges_ah = [step.charge_ah for step in charge.steps]
    assert np.cumsum(charges_ah) == pytest.approx(socs * NOMINAL_AH, abs=0.004)
    assert rest.t_re_vd_s == pytest.approx(60 * np.log(5), rel=0.01)


@pytest.mark.parametrize("polarisation_ohm", [0.0, 0.004])
def test_each_change_of_current_gives_the_known_resistance(polarisation_ohm):
    [charge] = results(nine_step_charge(polarisation_ohm=polarisation_ohm), "charge")
    assert [step.ohmic_ohm for step in charge.steps[:-1]] == pytest.approx([0.012] * 8, rel=0.02)
    assert [step.ohmic_interval_s for step in charge.steps] == [1.0] * 8 + [None]


def test_noise_and_a_brief_dip_make_no_step():
    log = steady(2.5, 1800, interval_s=1)
    current_a = log.current_a * np.random.default_rng(0).normal(1, 0.008, len(log))
    current_a[500:515] = 1.0
    current_a[900:1000] *= 0.98
    [charge] = phases(changed(log, current_a=current_a), Charge)
    assert [step.current_a for step in charge.features.steps] == pytest.approx([2.5], rel=0.005)


def test_a_small_step_on_a_flat_voltage_is_not_taken_for_a_taper():
    parts = [
        steady(
            current_a,
            590,
            start_s=600 * k,
            from_v=3.4 + 0.01 * current_a,
            to_v=3.4 + 0.01 * current_a,
        )
        for k, current_a in enumerate([2.5, 2.3, 2.1])
    ]
    [charge] = phases(Samples.join(parts), Charge)
    assert [step.current_a for step in charge.features.steps] == pytest.approx([2.5, 2.3, 2.1])
    assert charge.features.r_t is None


def test_a_charge_seen_only_in_its_taper_has_no_step_and_an_r_t_of_zero():
    cell = SimulatedCell(soc=0.85)
    cell.constant_voltage()
    [charge] = phases(cell.take(), Charge)
    assert (charge.features.steps, charge.features.r_t) == ([], 0.0)


def test_past_the_limit_of_steps_the_last_is_kept_and_the_rest_are_counted():
    current_a = np.repeat(np.r_[np.tile([0.5, 1.0], 40), 0.7], 12)
    time_s = 10.0 * np.arange(len(current_a))
    [charge] = phases(Samples.of(time_s, 3.5 + time_s / 2e4 + 0.05 * current_a, current_a), Charge)
    steps = charge.features.steps
    assert (len(steps), charge.features.steps_omitted) == (MAX_STEPS, 81 - MAX_STEPS)
    assert steps[-1].current_a == pytest.approx(0.7)
    assert charge.features.vc_v == pytest.approx(0.05 * (0.7 - 1.0), abs=0.001)
