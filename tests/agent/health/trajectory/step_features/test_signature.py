"""The running means of the step features, against those of one batch."""

import numpy as np
import pytest

from cellgauge.health.trajectory.step_features.drift import StepSettings
from cellgauge.health.trajectory.step_features.signature import NAMES, RATES, Signature, columns


def signature_of(cycles, rate_c=lambda cycle: 1.0):
    signature = Signature()
    for cycle in cycles:
        values = np.full(len(NAMES), float(cycle))
        values[columns(*RATES)] = rate_c(cycle)
        if signature.wants(cycle):
            signature.add(cycle, values.tolist())
    return signature


def test_the_signature_equals_its_batch_means():
    cycles = np.arange(10.0, 301)
    expected = [30, np.average(cycles, weights=cycles**2), np.average(cycles, weights=cycles**10)]
    assert signature_of(range(1, 301)).read(300)[:, 0] == pytest.approx(expected)


def test_there_is_no_signature_unless_the_new_cell_was_seen():
    assert signature_of(range(48, 301)).read(300) is None


@pytest.mark.parametrize(
    ("least_settled_v", "was_new"), [(None, True), (-30, True), (0.001, False)]
)
def test_a_cell_whose_voltage_only_rose_was_not_new(least_settled_v, was_new):
    signature = signature_of(range(1, 100))
    assert signature.settled_v() == pytest.approx(5.5 - 30)
    settings = StepSettings(log_errors=[0.1], low=[], high=[], least_settled_v=least_settled_v)
    assert settings.was_new(signature) is was_new


def test_the_signature_lapses_after_a_change_of_protocol():
    signature = signature_of(range(1, 301), rate_c=lambda cycle: 1.0 if cycle <= 200 else 1.2)
    assert signature.read(205) is not None
    assert signature.read(300) is None
