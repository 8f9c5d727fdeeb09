"""The kernels that work once a sweep, each against the plain way to compute it."""

import numpy as np
import pytest

from cellgauge.features import filters, marks, track
from cellgauge.features.filters import BANK, ERRORS_END, FILTERS, SIZE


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
    steps, odds, growth, wander = 2.0, 0.1, 3.0, random.uniform(size=(FILTERS, 2))
    kept = np.ones(SIZE)
    kept[2:ERRORS_END] = random.uniform(0.8, 0.9, ERRORS_END - 2)
    means, covariances, weights, (totals, counts) = bank.copy()[0]
    joint = weights * ((1 - odds) * np.eye(FILTERS) + odds / FILTERS)  # to a row, from a column
    lost = -steps * weights @ means[:, 1]
    assert 0 < growth * lost < filters.FASTEST_GROWTH
    transition = np.diag([1, 1 + growth * lost, *kept[2:]])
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


def test_a_copy_of_a_mark_has_every_field():
    both = np.zeros(2, marks.MARK)
    both[1] = tuple(range(1, len(marks.MARK) + 1))
    marks.copy(*both.view(np.recarray))
    assert both[0] == both[1]
