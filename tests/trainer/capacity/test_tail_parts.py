import numpy as np
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge
from cellgauge.health.capacity.tail.inputs import TAIL_BINS
from cellgauge.simulator import NOMINAL_AH, V_MAX, V_MIN, SimulatedCell
from cellgauge_trainer.capacity.tail.examples import Tails, tail_r_t
from cellgauge_trainer.capacity.tail.learning import normalised_r_t
from cellgauge_trainer.capacity.tail.neighbours import find_neighbours, most_trusted
from cellgauge_trainer.capacity.tail.scope import Scope

LIFE = 20


def tails(conditions, rates_c=None):
    """A cell for each condition, named a, b, c..., whose voltage rises with its age."""
    age = np.tile(np.linspace(0.0, 1.0, LIFE), len(conditions))
    views = np.ones((len(age), 1, 2, TAIL_BINS), np.float32)
    views[:, 0, 0] = 4.0 + 0.1 * age[:, None]
    views[:, 0, 1] = np.repeat(rates_c or [1.0] * len(conditions), LIFE)[:, None]
    return Tails(
        views=views,
        soh=1 - 0.2 * age,
        r_t=0.6 - 0.3 * age,
        end_rate_c=np.full(len(age), 0.05),
        temperature_c=np.full(len(age), np.nan),
        cell=np.repeat(list("abcdef"[: len(conditions)]), LIFE),
        condition=np.repeat(list(conditions), LIFE),
        time_s=age,
    )


def charge(*, from_soc=0.0, ohm=0.03, hold=True):
    cell = SimulatedCell(soc=from_soc, resistance_ohm=ohm)
    cell.constant_current(NOMINAL_AH)
    if hold:
        cell.constant_voltage()
    extractor = Extractor(Ratings(nominal_ah=NOMINAL_AH, v_min=V_MIN, v_max=V_MAX))
    phases = extractor.feed(cell.take()) + extractor.finish()
    return next(phase for phase in phases if isinstance(phase, Charge))


def test_r_t_falls_with_resistance_and_ignores_where_the_charge_began():
    healthy = tail_r_t(charge(), NOMINAL_AH)
    assert tail_r_t(charge(from_soc=0.5), NOMINAL_AH) == pytest.approx(healthy, abs=0.01)
    assert 0 < tail_r_t(charge(ohm=0.05), NOMINAL_AH) < healthy - 0.05


def test_r_t_is_one_without_a_cv_stage_and_zero_when_that_fills_the_tail():
    assert tail_r_t(charge(hold=False), NOMINAL_AH) == 1.0
    assert tail_r_t(charge(ohm=0.15), NOMINAL_AH) == 0.0


def test_r_t_is_normalised_within_each_condition_and_dropped_where_it_is_constant():
    three = tails("xyz")
    three.r_t[LIFE : 2 * LIFE] = 0.2 + 0.5 * three.r_t[:LIFE]
    three.r_t[2 * LIFE :] = 1.0
    x, y, z = normalised_r_t(three).reshape(3, LIFE)
    assert x == pytest.approx(y)
    assert (x.mean(), x.std()) == pytest.approx((0.0, 1.0))
    assert np.isnan(z).all()


@pytest.mark.parametrize(("seed", "whole", "begun"), [(0, "a", "b"), (2, "c", "a")])
def test_labels_are_kept_from_as_few_cells_as_possible(seed, whole, begun):
    kept = tails("xxx").keeping_labels(0.5, seed)
    assert kept.labelled.sum() == 30
    assert kept.labelled[kept.cell == whole].all()
    assert kept.labelled[kept.cell == begun][:10].all()


def test_neighbours_are_the_most_alike_anywhere_and_the_nearest_in_the_same_cell():
    four = tails("xxxx")
    neighbours = find_neighbours(four)
    assert not (neighbours == np.arange(len(four))[:, None]).any()
    assert sorted(neighbours[LIFE + 7, :3]) == [7, 2 * LIFE + 7, 3 * LIFE + 7]
    assert list(neighbours[LIFE, 3:]) == [LIFE + 1, LIFE + 2, LIFE + 3]


def test_a_round_takes_the_fifth_of_the_guesses_that_agree_best_with_their_neighbours():
    four = tails("xxxx")
    guesses, candidates = four.soh.copy(), four.cell != "a"
    wrong = np.flatnonzero(candidates)[::7]
    guesses[wrong] += 0.1
    trusted = most_trusted(guesses, find_neighbours(four), candidates)
    assert len(trusted) == 12
    assert candidates[trusted].all()
    assert not set(trusted) & set(wrong)


def test_a_rate_that_only_unlabelled_cells_saw_is_out_of_scope():
    both = tails("xy", rates_c=[1.0, 2.0]).keeping_labels(0.5, 0)
    assert Scope.of(both).rate_c == (0.75, 1.25)
