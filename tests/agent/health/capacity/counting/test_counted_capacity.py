"""Capacity with no model: counted between full and empty, or from the BMS's SOC."""

import numpy as np
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.samples import Samples
from cellgauge.simulator import NOMINAL_AH, SimulatedCell
from tests.support.bench import RATINGS, changed, full_cycle, joined, life, results, steady

NOMINAL_ONLY = Ratings(nominal_ah=NOMINAL_AH)


def delivered_ah(samples):
    seconds = np.diff(samples.time_s, prepend=samples.time_s[0])
    return -np.sum(np.minimum(samples.current_a, 0) * seconds) / 3600


def test_a_full_charge_and_a_full_discharge_are_counted():
    log = full_cycle()
    charged, discharged = results(log, "capacity")
    assert (charged.method, discharged.method) == ("counted_charge", "counted_discharge")
    assert charged.capacity_ah == pytest.approx(NOMINAL_AH, rel=0.01)
    assert discharged.capacity_ah == pytest.approx(delivered_ah(log), rel=0.002)
    assert discharged.low_ah < delivered_ah(log) < discharged.high_ah
    assert discharged.soh == discharged.capacity_ah / NOMINAL_AH
    assert discharged.model is None


def test_a_log_may_stop_50_mv_short_of_both_limits():
    wider = Ratings(nominal_ah=NOMINAL_AH, v_min=2.95, v_max=4.25)
    log = full_cycle()
    count = results(log, "capacity", wider)[-1].estimates[0]
    assert count.method == "counted_discharge"
    assert count.low_ah < delivered_ah(log) < count.capacity_ah < 1.06 * delivered_ah(log)


def test_what_flows_below_v_min_is_not_capacity():
    log = full_cycle()
    higher = Ratings(nominal_ah=NOMINAL_AH, v_min=3.25, v_max=4.2)
    down_to_v_min = log[: np.flatnonzero((log.voltage_v < 3.25) & (log.current_a < 0))[0]]
    count = results(log, "capacity", higher)[-1].estimates[0]
    assert count.capacity_ah == pytest.approx(delivered_ah(down_to_v_min), abs=NOMINAL_AH / 360)


def test_a_count_may_span_several_discharges_and_a_top_up():
    cell = SimulatedCell()
    cell.full_charge()
    for current_a, to_soc in ((-2.5, 0.6), (2.5, 0.7), (-2.5, None)):
        cell.rest(900)
        cell.constant_current(current_a, to_soc)
    last = results(cell.take(), "capacity")[-1]
    assert last.capacity_ah == pytest.approx(delivered_ah(full_cycle()), rel=0.003)


@pytest.mark.parametrize(("soc", "taper", "cause"), [(0.3, True, "empty"), (0.0, False, "full")])
def test_a_partial_charge_is_not_counted_and_says_why(soc, taper, cause):
    cell = SimulatedCell(soc=soc)
    cell.full_charge() if taper else cell.constant_current(NOMINAL_AH, to_soc=0.75)
    [result] = results(cell.take(), "capacity")
    assert (result.estimates[0].status, result.estimates[0].capacity_ah) == ("unknown", None)
    assert cause in result.estimates[0].reason
    assert result.basis in (None, "electrodes")


def test_history_answers_for_a_charge_that_says_nothing_with_a_growing_band():
    cycles = joined(life(10))
    top_ups = [
        steady(1.0, 300, start_s=cycles.time_s[-1] + 86400 * day, to_v=3.52) for day in range(1, 31)
    ]
    later = results(Samples.join([cycles, *top_ups]), "capacity")[-30:]
    widths_ah = [result.high_ah - result.low_ah for result in later]
    assert later[-1].method == "history"
    assert widths_ah[-1] > 1.3 * widths_ah[0]


def test_cycles_agree_with_the_laboratory_and_hold_for_partial_charges():
    for cycles in (life(30), life(40, full_cycles=10)):
        aged = RATINGS.model_copy(update={"cycles_at_start": 100})
        last = results(joined(cycles), "capacity", aged)[-1]
        assert last.cycles - 100 == pytest.approx(cycles[-1].cycles, rel=0.01)


def test_a_pack_reads_like_its_cell():
    log = full_cycle()
    pack = changed(log, voltage_v=16 * log.voltage_v, current_a=4 * log.current_a)
    ratings = Ratings(nominal_ah=4 * NOMINAL_AH, v_min=3.0, v_max=4.2, series=16)
    assert results(pack, "capacity", ratings)[-1].soh == pytest.approx(
        results(log, "capacity")[-1].soh
    )


def with_soc(log, capacity_ah):
    charge_ah = np.cumsum(log.current_a * np.diff(log.time_s, prepend=0)) / 3600
    return changed(log, soc_pct=np.floor(20 + 100 * charge_ah / capacity_ah))


def test_the_soc_gives_a_capacity_that_says_what_it_rests_on():
    [result] = results(with_soc(steady(1.0, 3600), 2.2), "capacity", NOMINAL_ONLY)
    assert result.capacity_ah == pytest.approx(2.2, rel=0.005)
    assert result.method == "bms_soc"
    assert "BMS" in result.reason


@pytest.mark.parametrize(("jump_pct", "paused"), [(1, True), (12, True), (12, False)])
def test_a_jump_of_the_soc_is_left_out(jump_pct, paused):
    pause = steady(0.0 if paused else 1.0, 100, start_s=1810, from_v=3.7, to_v=3.7)
    log = Samples.join(
        [steady(1.0, 1800, to_v=3.7), pause, steady(1.0, 1800, start_s=1920, from_v=3.7)]
    )
    log = with_soc(log, 2.2)
    jumped = changed(log, soc_pct=log.soc_pct + jump_pct * (log.time_s > 1850))
    [result] = results(jumped, "capacity", NOMINAL_ONLY)
    assert result.capacity_ah == pytest.approx(2.2, rel=0.01)


def test_a_small_rise_of_the_soc_is_not_enough():
    [result] = results(with_soc(steady(1.0, 600), 2.2), "capacity", NOMINAL_ONLY)
    assert result.status == "unknown"
    assert "SOC rose by" in result.reason


def test_the_soc_is_listed_but_not_fused_where_a_count_exists():
    log = joined(life(3))
    fused = results(with_soc(log, 3.3), "capacity")
    assert [r.capacity_ah for r in fused] == [r.capacity_ah for r in results(log, "capacity")]
    assert fused[0].estimates[-1].capacity_ah == pytest.approx(3.3, rel=0.01)


def test_a_standby_load_after_the_cut_off_does_not_hide_empty():
    cell = SimulatedCell()
    cell.full_charge()
    cell.constant_current(-NOMINAL_AH)
    cell.constant_current(-0.05, to_soc=cell.soc - 0.002)
    assert results(cell.take(), "capacity")[-1].method == "counted_discharge"


def test_an_lfp_bank_that_absorbs_below_v_max_and_then_floats_is_full():
    stages = [
        steady(20, 17000, from_v=2.9, to_v=3.55),
        steady(4, 1800, start_s=17010, from_v=3.55, to_v=3.55),
        steady(1.5, 1800, start_s=18820, from_v=3.38, to_v=3.38),
    ]
    bank = Ratings(nominal_ah=100, v_min=2.5, v_max=3.65)
    [result] = results(Samples.join(stages), "capacity", bank)
    assert result.method == "counted_charge"
    assert result.low_ah < 97.2 <= result.capacity_ah < 99


def test_limits_of_another_cell_are_named():
    lower = Ratings(nominal_ah=NOMINAL_AH, v_min=3.0, v_max=3.65)
    assert "v_max or the profile is wrong" in results(full_cycle(), "capacity", lower)[0].reason
    higher = Ratings(nominal_ah=NOMINAL_AH, v_min=3.35, v_max=4.2)
    assert "flowed below v_min" in results(full_cycle(), "capacity", higher)[-1].reason
    with pytest.raises(ValueError, match="per cell"):
        Ratings(v_min=40, v_max=58.4, series=16)
