"""The shipped network on the agent's own simulator, which shares no model with its training."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge, Curve
from cellgauge.health.capacity.evidence import Evidence, Refusal, band
from cellgauge.health.capacity.stretch.network import STRETCH, WholeCharge, from_stretch
from cellgauge.models.bundle import shipped_bundle
from cellgauge.simulator import LFP, NMC, Lab, Pack, Partial, Scenario

NOMINAL_AH = 100.0


@pytest.fixture
def bundle():
    if STRETCH not in (any_cell := shipped_bundle("any-cell")):
        pytest.skip("any-cell has no stretch model: run make stretch-model")
    return any_cell


def last_charge(duty, **pack):
    recording = Scenario(Pack(**{"chemistry": NMC, "series": 4} | pack), duty).run(2)
    extractor = Extractor(recording.ratings)
    phases = extractor.feed(recording.samples) + extractor.finish()
    return [p for p in phases if isinstance(p, Charge)][-1], recording.truth.capacity_ah


@cache
def learnt(nominal_ah=NOMINAL_AH, lfp=False):
    chemistry = LFP if lfp else NMC
    charge, capacity_ah = last_charge(Lab(), chemistry=chemistry, nominal_ah=nominal_ah)
    return WholeCharge.of(charge, capacity_ah, nominal_ah)


def partial(top_soc=0.9, rate_c=0.5, **pack):
    return last_charge(Partial(0.15, top_soc, rate_c), **pack)


def test_a_whole_charge_is_small_and_survives_json():
    text = json.dumps(learnt().model_dump(), allow_nan=False)
    assert len(text) < 1500
    assert WholeCharge.model_validate_json(text) == learnt()


def test_a_curve_learnt_on_a_cell_is_that_of_a_large_pack():
    cell, pack = learnt(nominal_ah=2.5), learnt()
    assert cell.soh == pytest.approx(pack.soh, abs=1e-3)
    assert cell.voltage_v == pytest.approx(pack.voltage_v, abs=2e-3)
    assert cell.rate_c == pytest.approx(pack.rate_c, abs=5e-3)


@pytest.mark.parametrize("rate_c", [0.25, 0.5])
def test_a_worn_battery_is_told_from_a_new_one_at_any_rate(bundle, rate_c):
    answers = []
    for health in (1.0, 0.8):
        charge, true_ah = partial(rate_c=rate_c, health=health)
        answer = from_stretch(charge, learnt(), bundle, NOMINAL_AH)
        assert (answer.method, answer.model) == ("own_charge", bundle.label)
        low_ah, high_ah = band(answer.capacity_ah, answer.sd_ah)
        assert low_ah < true_ah < high_ah
        answers.append(answer)
    new, worn = answers
    assert worn.capacity_ah < new.capacity_ah - 10
    assert worn.drift_ah > new.drift_ah


def test_a_curve_of_the_top_nine_tenths_serves_too(bundle):
    top, capacity_ah = last_charge(Partial(0.0, 1.0, 0.5))
    assert 0.85 < top.charge_ah / capacity_ah < 0.98
    charge, true_ah = partial(health=0.9)
    answer = from_stretch(charge, WholeCharge.of(top, capacity_ah, NOMINAL_AH), bundle, NOMINAL_AH)
    assert answer.capacity_ah == pytest.approx(true_ah, abs=6)


@pytest.mark.parametrize("health", [1.0, 0.75])
def test_the_plateau_of_lfp_gives_no_narrow_band(bundle, health):
    charge, _ = last_charge(Partial(0.3, 0.8, 0.3), chemistry=LFP, health=health)
    answer = from_stretch(charge, learnt(lfp=True), bundle, NOMINAL_AH)
    if isinstance(answer, Evidence):
        assert answer.sd_ah > 5
    else:
        assert "start lower" in answer.reason


def test_the_curve_of_another_cell_type_is_refused(bundle):
    answer = from_stretch(partial()[0], learnt(lfp=True), bundle, NOMINAL_AH)
    assert "check the profile" in answer.reason
    assert answer.novelty_score > 1


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda c: replace(c, charge_ah=10.0), "Ah or more in one go"),
        (lambda c: replace(c, temperature_c=-12.0), "charge at 0 to 58 °C"),
        (
            lambda c: replace(c, curve=replace(c.curve, time_s=100 * c.curve.time_s)),
            "charge at 0.04 to 8C",
        ),
    ],
)
def test_a_charge_outside_the_training_says_what_would_do(bundle, change, advice):
    assert advice in from_stretch(change(partial()[0]), learnt(), bundle, NOMINAL_AH).reason


@pytest.mark.parametrize(
    ("update", "advice"),
    [
        ({"voltage_v": []}, "charge once from empty to full"),
        ({"share": 0.5}, "charge once from empty to full"),
        ({"voltage_v": np.linspace(48, 57, 64).tolist()}, "check `series`"),
    ],
)
def test_an_unusable_curve_says_how_to_get_one(bundle, update, advice):
    reference = learnt().model_copy(update=update)
    assert advice in from_stretch(partial()[0], reference, bundle, NOMINAL_AH).reason


def test_a_stuck_voltage_gives_no_narrow_band(bundle):
    charge, _ = partial()
    passed_ah = charge.curve.charge_ah
    stuck = replace(charge, curve=Curve(passed_ah, 3.7 * passed_ah, charge.curve.time_s))
    answer = from_stretch(stuck, learnt(), bundle, NOMINAL_AH)
    assert isinstance(answer, Refusal) or answer.sd_ah > 5


def test_a_bundle_without_the_model_says_so():
    answer = from_stretch(partial()[0], learnt(), shipped_bundle("demo"), NOMINAL_AH)
    assert "cannot read partial charges" in answer.reason
