"""Each kernel agrees with its plain NumPy reference on random programs of a simulated cycler."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge, Discharge
from cellgauge.results import RestResult
from cellgauge.simulator import NOMINAL_AH, SimulatedCell
from tests.support import reference
from tests.support.bench import RATINGS, changed

WINDOWS_V = np.linspace(3.55, 4.15, 12)


@st.composite
def logs(draw, *, constant_voltage=False):
    cell = SimulatedCell(
        soc=draw(st.floats(0.1, 0.2)),
        resistance_ohm=draw(st.floats(0.015, 0.03)),
        polarisation_ohm=0.005,
        interval_s=draw(st.sampled_from([2.0, 5.0, 13.0, 30.0])),
    )
    for _ in range(draw(st.integers(1, 3))):
        rates = st.lists(
            st.sampled_from([0.3, 0.5, 0.9, 1.2, 1.5]), min_size=1, max_size=5, unique=True
        )
        for rate_c in draw(rates):
            cell.constant_current(rate_c * NOMINAL_AH, cell.soc + draw(st.floats(0.09, 0.1)))
        if constant_voltage:
            cell.full_charge(2.0 * NOMINAL_AH)
        cell.rest(draw(st.sampled_from([0, 120, 900])))
        cell.time_s += draw(st.sampled_from([0, 7200]))
        cell.constant_current(-NOMINAL_AH, draw(st.floats(0.08, 0.1)))
        cell.rest(draw(st.sampled_from([0, 600])))
    samples = cell.take()
    net_ah = np.cumsum(samples.current_a) * cell.interval_s / 3600
    return changed(
        samples,
        soc_pct=np.round(20 + 80 * net_ah / NOMINAL_AH).clip(0, 100),
        temperature_c=22 + 30 * np.sin(samples.time_s / 900),
    )


def both(samples):
    """The kernels' phases by kind with their totals, and the same from the reference."""
    extractor = Extractor(RATINGS, WINDOWS_V.tolist())
    found = extractor.feed(samples) + extractor.finish()
    ours = [[p for p in found if isinstance(p, kind)] for kind in (Charge, Discharge, RestResult)]
    *theirs, totals = reference.all_features(samples, RATINGS, ours[0][0].grid_v, WINDOWS_V)
    assert [len(kind) for kind in ours] == [len(kind) for kind in theirs]
    pairs = [list(zip(a, b, strict=True)) for a, b in zip(ours, theirs, strict=True)]
    return *pairs, (extractor.totals().values, totals)


def close(ours, theirs, rtol=1e-9):
    np.testing.assert_allclose(np.array(ours, float), theirs, rtol=rtol, atol=1e-9)


@given(logs())
def test_sweeps_and_their_q_of_v(samples):
    charges, discharges, _, _ = both(samples)
    assert discharges
    for ours, theirs in charges + discharges:
        for name in ("start_s", "end_s", "charge_ah", "q_ah"):
            close(getattr(ours, name), theirs[name])


@given(logs())
def test_segments_curve_and_soc(samples):
    for ours, theirs in both(samples)[0]:
        close(ours.features.segments_ah, theirs["segments_ah"])
        count = len(ours.curve.charge_ah) - 1
        close(ours.curve.energy_wh[:-1], theirs["curve"][0][:count])
        close(ours.curve.time_s[:-1], theirs["curve"][1][:count])
        close([ours.gauge.soc.span_pct, ours.gauge.soc.span_ah], theirs["soc"])


@given(logs())
def test_step_features(samples):
    for charge, theirs in both(samples)[0]:
        ours, expected = charge.features, theirs["steps"]
        for name in (
            "current_a",
            "duration_s",
            "cutoff_v",
            "charge_ah",
            "gradient_v_per_s",
            "lumped_ohm",
        ):
            close([getattr(step, name) for step in ours.steps], expected[name])
        # The two take the slope before a change over slightly different spans.
        close([step.ohmic_ohm for step in ours.steps[:-1]], expected["ohmic_ohm"], rtol=0.08)
        for name in ("vc_v", "vd_v", "t_vd_s"):
            close(getattr(ours, name), expected.get(name, np.nan))
        assert ours.r_t is None


@given(logs(constant_voltage=True))
def test_cc_and_cv_durations(samples):
    interval_s = np.median(np.diff(samples.time_s))
    for ours, theirs in both(samples)[0]:
        cc_s, cv_s = theirs["steps"]["duration_s"][-1], theirs["cv_s"]
        assert ours.features.cc_s == pytest.approx(cc_s, abs=2 * interval_s)
        assert ours.features.cv_s == pytest.approx(cv_s, abs=2 * interval_s)
        assert ours.features.r_t == pytest.approx(cc_s / (cc_s + cv_s), abs=0.01)
        close(ours.charge_ah, theirs["charge_ah"], rtol=1e-5)


@given(logs())
def test_relaxation_and_totals(samples):
    *_, rests, (our_totals, their_totals) = both(samples)
    for ours, theirs in rests:
        close([ours.re_vc_v, ours.re_vd_v], [theirs["re_vc_v"], theirs["re_vd_v"]])
        close(ours.t_re_vd_s, theirs["t_re_vd_s"], rtol=0.01)
    for name, total in their_totals.items():
        close(our_totals[name], total)
