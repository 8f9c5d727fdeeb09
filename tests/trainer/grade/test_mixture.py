import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import entropy

from cellgauge_trainer.grade.mixture import Mixture, _Likelihood, fit_mixture

TRUTH = Mixture(
    classes=np.arange(3),
    weights=np.array([0.2, 0.6, 0.2]),
    means=np.array([[-2.0, 0, 0], [0, 0, 0], [1.5, 1.5, 0]]),
    covariances=np.array([np.diag([0.6, 1, 1]), np.eye(3), np.diag([1, 0.7, 1.2])]),
    missingness=np.array([2.5, 2.0]),
)


def drawn(count, seed):
    rng = np.random.default_rng(seed)
    classes = rng.choice(3, count, p=TRUTH.weights)
    spreads = np.sqrt(np.diagonal(TRUTH.covariances, axis1=1, axis2=2))
    x = TRUTH.means[classes] + spreads[classes] * rng.normal(size=(count, 3))
    log_entropy = np.log(entropy(TRUTH.probabilities(x), axis=1))
    missing = rng.random(count) < expit(TRUTH.missingness[0] + TRUTH.missingness[1] * log_entropy)
    return x, np.where(missing, -1, classes)


def test_a_known_mixture_and_its_missingness_are_recovered():
    fitted = fit_mixture(*drawn(4000, seed=0), missingness=True)
    assert fitted.classes.tolist() == [0, 1, 2]
    assert fitted.weights == pytest.approx(TRUTH.weights, abs=0.03)
    assert fitted.means == pytest.approx(TRUTH.means, abs=0.15)
    assert fitted.covariances == pytest.approx(TRUTH.covariances, abs=0.2)
    assert fitted.missingness == pytest.approx(TRUTH.missingness, abs=0.35)


def test_modelling_the_missingness_brings_the_probabilities_nearer_the_truth():
    errors = {True: 0.0, False: 0.0}
    for seed in range(8):
        x, labels = drawn(400, seed)
        for missingness in errors:
            fitted = fit_mixture(x, labels, missingness=missingness)
            errors[missingness] += np.abs(fitted.probabilities(x) - TRUTH.probabilities(x)).mean()
    assert errors[True] < 0.9 * errors[False]


def test_labels_missing_at_random_show_no_dependence_on_entropy():
    rng = np.random.default_rng(0)
    classes = rng.choice(3, 2000, p=TRUTH.weights)
    x = TRUTH.means[classes] + rng.normal(size=(2000, 3))
    fitted = fit_mixture(x, np.where(rng.random(2000) < 0.5, -1, classes), missingness=True)
    assert fitted.missingness == pytest.approx([0, 0], abs=0.2)


def test_the_pull_is_the_gradient_of_the_full_likelihood():
    x, labels = drawn(300, seed=1)
    likelihood = _Likelihood(x, labels, TRUTH.classes, np.eye(3))
    value, pull, _ = likelihood.evaluate(TRUTH)
    nudged = Mixture(**vars(TRUTH) | {"means": TRUTH.means + 1e-6 * np.outer([0, 1, 0], [1, 0, 0])})
    slope = (likelihood.evaluate(nudged)[0] - value) / 1e-6
    assert slope == pytest.approx(pull[:, 1] @ x[:, 0], rel=1e-3)


def test_two_ways_of_failing_become_two_modes():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 4))
    x[:25, 0] += 6
    x[25:50, 0] -= 6
    fitted = fit_mixture(x, np.repeat([0, 1], [50, 100]), missingness=True)
    assert fitted.classes.tolist() == [0, 0, 1]
    assert fitted.probabilities(np.outer([-6, 0, 6], np.eye(4)[0])).argmax(1).tolist() == [0, 1, 0]


def test_a_singular_covariance_and_an_unlabelled_class_give_a_result():
    column = np.linspace(-2, 2, 30)
    x = np.column_stack([column, column, 0 * column])
    fitted = fit_mixture(x, np.array([0, *[-1] * 28, 1]), missingness=True)
    assert fitted.probabilities(x[[0, -1]]) == pytest.approx(np.eye(3)[:2], abs=0.1)
