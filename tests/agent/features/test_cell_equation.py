"""The cell's equation against finite differences, and against what is known of cells."""

import numpy as np
import pytest

from cellgauge.features import cell_fit
from cellgauge.features.cell_equation import CELL
from cellgauge.health.capacity.model import priors
from cellgauge.health.capacity.model.cell_curve import CellCurve
from cellgauge.health.capacity.model.constants import FITTED
from cellgauge.health.capacity.model.electrodes import ELECTRODE_PAIRS, LFP, Limits, tables
from cellgauge.health.capacity.model.unknowns import CELL_SIZE, as_cell, vector

STEP = 1e-7


def typical(kind):
    limits = Limits(2.5, 3.65 if kind is LFP else 4.2)
    return priors.initial(FITTED, kind, limits, 1), CellCurve(tables(kind, limits), limits, 0.5)


@pytest.mark.parametrize("kind", ELECTRODE_PAIRS.values(), ids=ELECTRODE_PAIRS)
def test_the_gradient_is_that_of_the_voltage(kind):
    random, (prior, curve) = np.random.default_rng(1), typical(kind)
    cell = prior.mean + 0.3 * np.sqrt(prior.covariance.diagonal()) * random.normal(
        size=len(prior.mean)
    )
    points, positions = np.zeros(12, cell_fit.POINT), random.uniform(0.15, 0.95, 12)
    for name in ("c_rate", "fast", "slow", "branch", "slow_branch"):
        points["load"][name] = random.uniform(-1, 1, 12)
    points["load"]["celsius"] = random.uniform(-10, 45, 12)

    def evaluated(cell, positions):
        found, gradients = points.copy(), np.zeros((12, CELL_SIZE))
        cell_fit.evaluate(
            as_cell(cell), curve.electrodes, found, positions, gradients.view(CELL).ravel()
        )
        return found["voltage_v"], found["slope_v"], gradients

    volts, slopes, gradients = evaluated(cell, positions)
    assert (evaluated(cell, positions + STEP)[0] - volts) / STEP == pytest.approx(slopes, abs=1e-3)
    for index, nudge in enumerate(STEP * np.eye(len(cell))[:CELL_SIZE]):
        by_nudge = (evaluated(cell + nudge, positions)[0] - volts) / STEP
        assert by_nudge == pytest.approx(gradients[:, index], abs=1e-3)


@pytest.mark.parametrize(
    "kind", [LFP, ELECTRODE_PAIRS["nickel-rich"], ELECTRODE_PAIRS["lco"]], ids=lambda k: k.name
)
def test_lost_lithium_is_lost_capacity(kind):
    prior, curve = typical(kind)
    before, gradient = curve.capacity(prior.mean)
    after, _ = curve.capacity(prior.mean + vector(lithium=-0.05))
    assert 0.85 < before < 1.1
    assert 0.04 < before - after < 0.06
    assert gradient @ vector(lithium=0.05) == pytest.approx(before - after, rel=0.1)
