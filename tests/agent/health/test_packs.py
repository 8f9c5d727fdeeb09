import numpy as np
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.monitor import Monitor
from cellgauge.samples import Samples
from tests.support.bench import full_cycle, results

PACK = Ratings(nominal_ah=2.5, v_min=3.0, v_max=4.2, series=4)


def pack_log(offsets_v=(0, 0, 0, 0), extra_ohm=(0, 0, 0, 0), start_s=0.0):
    """The simulated cell has 30 milliohms."""
    cell = full_cycle(polarisation_ohm=0.0, soc=0.3, interval_s=2.0, time_s=start_s)
    cells_v = cell.voltage_v[:, None] + offsets_v + np.outer(cell.current_a, extra_ohm)
    return Samples.of(cell.time_s, cells_v.sum(1), cell.current_a, cell_voltages_v=cells_v)


def test_cell_voltages_give_spread_resistance_and_the_limiting_cell():
    [charge] = results(pack_log((0, 0.02, 0, -0.01), (0, 0, 0.006, 0)), "charge", PACK)
    assert charge.cells.spread_v == pytest.approx(0.03)
    assert charge.cells.limiting_cell == 2
    assert charge.cells.resistance_ohm == pytest.approx([0.03, 0.03, 0.036, 0.03], rel=0.02)


def test_the_emptiest_cell_is_named_with_the_next_charge():
    logs = [pack_log((0, 0, 0, -0.01), start_s=start_s) for start_s in (0, 20_000)]
    charges = results(Samples.join(logs), "charge", PACK)
    assert [charge.cells.emptiest_cell for charge in charges] == [None, 4]


@pytest.mark.parametrize(
    ("drift", "words"),
    [
        ({"offsets_v": (0, 0, -0.08, 0)}, "cell 3 ended the charge 80 mV below"),
        ({"extra_ohm": (0.03, 0, 0, 0)}, "cell 1 has 1."),
    ],
)
def test_a_drifting_cell_raises_one_alert_which_clears_when_it_is_back(drift, words):
    logs = [pack_log(**(drift if k in (1, 2) else {}), start_s=20_000 * k) for k in range(6)]
    raised, cleared = results(Samples.join(logs), "alert", PACK)
    assert (raised.code, raised.active, cleared.active) == ("cell_drift", True, False)
    assert words in raised.message


def test_a_placeholder_for_one_cell_is_missing_and_counted():
    log = pack_log()
    log.cell_voltages_v[:, 1] = 65535
    monitor = Monitor("pack", PACK)
    charge = monitor.feed(log)[0]
    assert (charge.cells.end_v[1], charge.cells.spread_v) == (None, 0)
    assert monitor.counters["absurd_cell_voltage"] == len(log)
