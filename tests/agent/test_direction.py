"""The judge of the current's direction, alone and in the monitor."""

import numpy as np
import pytest

from cellgauge import direction
from cellgauge.config.battery import Ratings
from cellgauge.direction import Verdict
from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Faults
from cellgauge.samples import Samples
from cellgauge.sources.logs import read_log
from tests.support.log_files import cell
from tests.support.vehicles import drive

CAR = Ratings(nominal_ah=120, v_min=3.0, v_max=4.2, series=96)


def verdict(time_s, voltage_v, current_a, soc_pct=None):
    samples = Samples.of(time_s, voltage_v, current_a, soc_pct=soc_pct)
    direction.add_samples(evidence := direction.Evidence(), samples)
    return direction.verdict(evidence)


def faults(time_s, voltage_v, current_a):
    phases = Extractor(CAR).feed(Samples.of(time_s, voltage_v, current_a))
    found = [phase for phase in phases if isinstance(phase, Faults)]
    return [(each.reversed_current, each.unsigned_current) for each in found]


@pytest.mark.parametrize("regeneration", [True, False])
@pytest.mark.parametrize(("rows_late", "smoothing_s"), [(0, 0), (1, 0), (-1, 0), (2, 0), (0, 15)])
@pytest.mark.parametrize("seed", range(3))
def test_a_voltage_that_is_late_early_or_smoothed_misleads_neither_file_nor_monitor(
    seed, rows_late, smoothing_s, regeneration
):
    time_s, voltage_v, current_a, _ = drive(1200, 1.2, regeneration, smoothing_s, seed)
    voltage_v = np.roll(voltage_v, rows_late)
    assert verdict(time_s, voltage_v, current_a) is Verdict.AGREES
    assert verdict(time_s, voltage_v, -current_a) is Verdict.REVERSED
    assert faults(time_s, voltage_v, current_a) == []
    assert faults(time_s, voltage_v, -current_a) == [(True, False)]


def test_the_state_of_charge_decides_where_the_voltage_is_flat():
    time_s, _, current_a, soc_pct = drive(3000)
    flat_v = np.full(len(time_s), 52.8)
    assert verdict(time_s, flat_v, -current_a) is Verdict.UNSURE
    assert verdict(time_s, flat_v, -current_a, soc_pct) is Verdict.REVERSED


def test_the_trend_decides_where_the_voltage_does_not_answer_the_steps():
    time_s, _, current_a, _ = drive(regeneration=False)
    assert verdict(time_s, np.linspace(84, 78, len(time_s)), -current_a) is Verdict.REVERSED


def test_a_voltage_of_mere_noise_leaves_it_unsure():
    time_s, _, current_a, _ = drive()
    noise_v = np.random.default_rng(1).normal(350, 1, len(time_s))
    assert verdict(time_s, noise_v, current_a) is Verdict.UNSURE


@pytest.mark.parametrize("column", [1, 2], ids=["voltage", "current"])
@pytest.mark.parametrize("wild", [0.01, 654.32, -654.32])
def test_one_wild_value_never_decides(column, wild):
    for row in range(0, 600, 23):
        charge = list(cell((0.5, 6000)))
        charge[column][row] = wild
        assert verdict(*charge) in (Verdict.AGREES, Verdict.UNSURE)


@pytest.mark.parametrize("name", ["attia_lfp", "xjtu_ncm", "essl_lfp", "field_ev", "tju_nca"])
def test_real_logs_are_right_as_written_and_wrong_when_reversed(data, name):
    real = read_log(min((data / "logs" / name).glob("*.parquet")))[:10_000]
    real = real[np.isfinite(real.voltage_v + real.current_a)]
    assert verdict(real.time_s, real.voltage_v, real.current_a) is Verdict.AGREES
    assert verdict(real.time_s, real.voltage_v, -real.current_a) is Verdict.REVERSED
