"""Capacity from the shipped networks, and where they must say `unknown`."""

import numpy as np
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.health.capacity.tracker import CapacityState
from cellgauge.models.bundle import SHIPPED, load_bundle
from cellgauge.monitor import Monitor
from cellgauge.simulator import NOMINAL_AH, SimulatedCell
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.capacity.rules import cut, fragment_rule, tail_rule
from cellgauge_trainer.capacity.scoring import answer_cut, score
from cellgauge_trainer.data.datasets import read_dataset
from tests.support.bench import changed, joined, life, results

TRAINED_ON = {
    "lfp-1100mah": "attia_lfp",
    "ncm-2000mah": "xjtu_ncm",
    "nca-3500mah": "tju_nca",
    "lfp-102ah": "essl_lfp",
}


def demo_results(samples, **ratings):
    return results(samples, "capacity", Ratings(**ratings), load_bundle("demo"))


def partial_charge(*steps):
    cell = SimulatedCell(soc=0.2, interval_s=30)
    for rate_c, to_soc in steps:
        cell.constant_current(rate_c * NOMINAL_AH, to_soc)
    return cell.take()


def test_partial_charges_of_a_simulated_cell_give_its_capacity():
    cycles = life(300, life_cycles=200, full_cycles=0)
    last = demo_results(joined(cycles))[-1]
    assert (last.method, last.model) == ("fragment+segments", load_bundle("demo").label)
    assert last.capacity_ah == pytest.approx(cycles[-1].capacity_ah, abs=0.015 * NOMINAL_AH)


def test_series_and_parallel_scale_a_profile_to_a_pack():
    log = partial_charge((1.0, 0.6))
    pack = changed(log, voltage_v=16 * log.voltage_v, current_a=8 * log.current_a)
    [cell], [scaled] = demo_results(log), demo_results(pack, series=16, parallel=8)
    assert scaled.capacity_ah == pytest.approx(8 * cell.capacity_ah, rel=1e-4)


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (partial_charge((1.0, 0.3)), "the model needs 14"),
        (partial_charge((3.0, 0.5)), "charge rate"),
        (partial_charge((1.0, 0.4), (0.5, 0.6)), "steps from 1C to 0.5C"),
        (
            changed(
                log := partial_charge((1.0, 0.6)), voltage_v=3.7 + 0.3 * (log.time_s / 1440) ** 6
            ),
            "shape",
        ),
    ],
)
def test_outside_its_range_a_model_says_unknown_and_why(log, cause):
    [result] = demo_results(log)
    networks = [each for each in result.estimates if each.model]
    assert {(each.status, each.capacity_ah) for each in networks} == {("unknown", None)}
    assert any(cause in each.reason for each in networks)
    assert result.basis != "profile"


def test_swapping_the_bundle_keeps_what_was_learnt():
    cycles = life(12, full_cycles=6)
    monitor = Monitor("cell", load_bundle("demo").complete(Ratings()))
    monitor.feed(joined(cycles[:6]))
    monitor.use(load_bundle("demo"))
    later = [r for r in monitor.feed(joined(cycles[6:])) if r.kind == "capacity"]
    assert "fragment" in [r for r in later if r.after == "charge"][-1].method
    assert later[-1].cycles == pytest.approx(cycles[-1].cycles, rel=0.01)


@pytest.mark.parametrize(
    ("profile", "rule", "own_pct", "fused_pct"),
    [
        ("lfp-1100mah", "fragment", 0.85, 0.8),
        ("lfp-1100mah", "tail", 0.25, 0.25),
        ("ncm-2000mah", "fragment", 0.7, 0.6),
    ],
)
def test_unseen_cells_score_no_worse_than_the_manual_says(data, profile, rule, own_pct, fused_pct):
    cells = read_dataset(data / "logs" / TRAINED_ON[profile]).test
    answers = [answer_cut(cell, bundle=SHIPPED / profile, rule=rule) for cell in cells]
    own, fused = score(answers, fused=False), score(answers, fused=True)
    assert own.rmse_pct < own_pct
    assert fused.rmse_pct < fused_pct
    assert own.answered > 0.97
    assert own.coverage > 0.75  # a few cells, each with a bias of its own


def test_a_cold_cell_is_outside_the_range(data):
    log = read_dataset(data / "logs/attia_lfp").test[0].samples()[140:220]
    bundle = load_bundle("lfp-1100mah")
    [warm], [cold] = (
        results(changed(log, temperature_c=c), "capacity", Ratings(), bundle) for c in (32, 5)
    )
    assert warm.basis == "profile" != cold.basis
    assert any("temperature" in (each.reason or "") for each in cold.estimates)


@pytest.mark.parametrize("name", [*TRAINED_ON.values(), "calce_lco", "nasa"])
def test_no_bundle_answers_for_another_cell_type(data, name):
    """Even where the user gives the cell's own capacity, so that the rates are plausible."""
    cell = read_dataset(data / "logs" / name).cells[0]
    samples = cell.samples()
    found, random = find_charges(cell, samples), np.random.default_rng(0)
    found.charges[:] = found.charges[:: len(found.charges) // 30 + 1]
    for rule in (fragment_rule, tail_rule):
        pieces = cut(samples, found, rule, random)
        for profile in (profile for profile, own in TRAINED_ON.items() if own != name):
            for ratings in (Ratings(), Ratings(nominal_ah=cell.ratings.nominal_ah)):
                answers = results(pieces, "capacity", ratings, load_bundle(profile))
                wrong = [r for r in answers if r.status == "ok" and r.model]
                assert len(wrong) <= len(found.charges) // 10, (profile, rule.__name__, ratings)


def test_a_charge_from_rest_gets_a_wider_band_than_one_cut_from_a_longer_charge():
    cell = SimulatedCell(soc=0.2, interval_s=30)
    cell.rest(300)
    cell.constant_current(NOMINAL_AH, 0.6)
    log = cell.take()
    [from_rest], [cut_out] = demo_results(log), demo_results(log[log.time_s >= 480])
    assert from_rest.capacity_ah == pytest.approx(cut_out.capacity_ah, rel=0.01)
    wide, narrow = (
        next(e.high_ah - e.low_ah for e in result.estimates if e.method == "fragment")
        for result in (from_rest, cut_out)
    )
    assert wide > 1.5 * narrow


def test_a_snapshot_that_holds_the_strangeness_beside_the_fusion_keeps_it():
    state = CapacityState.model_validate({"strangeness": {"fragment": 0.8}})
    assert state.trained.strangeness == {"fragment": 0.8}
