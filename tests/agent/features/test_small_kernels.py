"""The kernels that work once a sweep, each against the plain way to compute it."""

import numpy as np
import pytest

from cellgauge.features import curve, filters, marks, passes, track
from cellgauge.features.filters import BANK, FILTERS, SIZE
from cellgauge.monitor import Monitor, warm_up
from cellgauge.simulator import NMC, Drive, Lab, Pack, Scenario
from cellgauge.units import DAY_S


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def bank(random):
    bank, roots = np.zeros(1, BANK), random.normal(0, 0.1, (FILTERS, SIZE, SIZE))
    bank["mean"], bank["covariance"] = (
        random.normal(-0.01, 0.003, (FILTERS, SIZE)),
        roots @ roots.mT,
    )
    bank["weights"], bank["size_sums"] = [0.2, 0.3, 0.5], random.uniform(1, 2, (2, SIZE))
    return bank


def mixture(weights, means, covariances):
    mean = weights @ means
    spreads = [np.outer(each - mean, each - mean) for each in means]
    return mean, np.tensordot(weights, covariances + spreads, 1)


def test_the_filters_expect_what_their_mixture_does(bank, random):
    view, (means, covariances, weights, _) = random.normal(size=SIZE), bank[0]
    mean, covariance = mixture(weights, means, covariances)
    assert filters.expect(bank, view) == pytest.approx((mean @ view, view @ covariance @ view))


def test_a_prediction_mixes_the_filters_and_then_carries_each_forward(bank, random):
    steps, odds, growth, kept, wander = 2.0, 0.1, 3.0, 0.9, random.uniform(size=(FILTERS, 2))
    means, covariances, weights, (totals, counts) = bank.copy()[0]
    joint = weights * ((1 - odds) * np.eye(FILTERS) + odds / FILTERS)  # to a row, from a column
    lost = -steps * weights @ means[:, 1]
    assert 0 < growth * lost < filters.FASTEST_GROWTH
    transition = np.diag([1, 1 + growth * lost, *[kept] * (SIZE - 2)])
    transition[0, 1] = steps

    filters.predict(bank, steps, odds, growth, kept, wander)
    assert bank["weights"][0] == pytest.approx(joint.sum(axis=1))
    for one, sources in enumerate(joint):
        mean, covariance = mixture(sources / sources.sum(), means, covariances)
        added = (1 - kept**2) * (totals / counts) ** 2 + np.pad(steps * wander[one], (0, SIZE - 2))
        carried = transition @ covariance @ transition.T + np.diag(added)
        assert bank["mean"][0, one] == pytest.approx(transition @ mean)
        assert bank["covariance"][0, one] == pytest.approx(carried)


def test_an_update_is_bayes_rule(bank, random):
    view, value, noise = random.normal(size=SIZE), 0.3, 0.05
    means, covariances, weights, _ = bank.copy()[0]
    variances = covariances @ view @ view + noise
    odds = weights * np.exp(-((value - means @ view) ** 2) / variances / 2) / np.sqrt(variances)
    precisions = np.linalg.inv(covariances)
    after = np.linalg.inv(precisions + np.outer(view, view) / noise)
    information = precisions @ means[..., None] + (view * value / noise)[:, None]

    filters.update(bank, view, value, noise, np.empty((2, SIZE)))
    assert bank["weights"][0] == pytest.approx(odds / odds.sum())
    assert bank["covariance"][0] == pytest.approx(after)
    assert bank["mean"][0] == pytest.approx((after @ information)[..., 0])


def test_a_track_is_read_from_the_emptiest_up_without_empty_or_old_slots(random):
    slots = np.zeros(1, track.TRACK)[0]
    slots["odometer_ah"] = random.integers(40, size=track.SLOTS)  # so that some are equal
    slots["voltage_v"] = random.choice([0.0, 3.0, 4.0], track.SLOTS)
    slots["observed_s"] = np.arange(track.SLOTS)
    kept = [slot for slot in range(11, track.SLOTS) if slots["voltage_v"][slot]]
    kept.sort(key=slots["odometer_ah"].__getitem__)
    for name, column in track.read(slots, 10.0)._asdict().items():
        assert column.tolist() == slots[name][kept].tolist()


def test_a_pass_is_measured_from_the_full_that_came_before_each_slot():
    odometer_ah, observed_s = [5.0, 6.0, 7.0, 8.0], [1.0, 2.0, 9.0, 8.0]
    table = np.array([odometer_ah, [3.5, 3.6, 3.7, 3.8], [-2.0] * 4, [0.0] * 4, observed_s])
    one = np.empty((3, 4))
    count = passes.measure(table, 1.0, (9.5, 11.0, 5.0), 10.0, one)
    assert one[:, :count].tolist() == [[0.3, 0.35, 0.4], [3.8, 3.6, 3.7], [-0.2] * 3]


@pytest.mark.parametrize(
    ("drawn", "share"), [(np.arange(-2, 30) / 25, 1.0), ([0.1, 0.15, 0.3], 0.0), ([0.4], 0.0)]
)
def test_a_pass_covers_only_what_lies_within_the_capacity_and_has_no_hole(drawn, share):
    assert passes.covered(np.array(drawn), 0.8) == pytest.approx(share)


def test_unevenness_is_the_median_change_of_a_load_that_changes_much(random):
    rate_c = random.normal(-1, 0.5, 40)
    assert passes.unevenness(rate_c, np.empty(40)) == np.median(np.abs(np.diff(rate_c)))
    assert passes.unevenness(rate_c - 10, np.empty(40)) == 0


def test_a_copy_of_a_mark_has_every_field():
    both = np.zeros(2, marks.MARK)
    both[1] = tuple(range(1, len(marks.MARK) + 1))
    marks.copy.py_func(*both.view(np.recarray))
    assert both[0] == both[1]


def test_no_kernel_compiles_after_the_warm_up():
    warm_up()
    pack = Pack(NMC, series=1)
    monitor, methods = Monitor("cell", pack.ratings), set()
    for scenario in (Scenario(pack, Lab()), Scenario(pack, Drive(), start_s=2 * DAY_S)):
        results = monitor.feed(scenario.run(2).samples)
        methods |= {result.method for result in results if result.kind == "capacity"}
        monitor = Monitor("cell", pack.ratings, snapshot=monitor.snapshot())
    assert "own_curve" in methods
    kernels = [filters.expect, filters.predict, filters.update, passes.measure, passes.covered]
    kernels += [passes.unevenness, curve.tabulate, track.tabulate]
    assert [len(kernel.signatures) for kernel in kernels] == [1] * len(kernels)
