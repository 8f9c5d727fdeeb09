"""A shunt that gives only the size of the current, as a PZEM-017 does."""

import numpy as np
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.monitor import Monitor
from cellgauge.samples import Samples
from cellgauge.units import DAY_S
from tests.support.bench import RATINGS, changed, joined, life, results

LOG = joined(life(4))
UNSIGNED = changed(LOG, current_a=abs(LOG.current_a))
FIRST_DISCHARGE = int(np.argmax(LOG.current_a < 0))


def later(samples, days):
    return changed(samples, time_s=samples.time_s + days * DAY_S)


def active(found):
    alerts = {result.code: result for result in found if result.kind == "alert"}
    return [alert for alert in alerts.values() if alert.active]


@pytest.mark.parametrize("first", [0, FIRST_DISCHARGE], ids=["empty", "full"])
def test_the_alert_stays_and_no_estimate_is_made(first):
    found = results(UNSIGNED[first:])
    (alert,) = active(found)
    assert alert.code == "current_unsigned" and "current_sign" not in alert.message
    assert len([result for result in found if result.kind == "alert"]) <= 3
    since = [result for result in found if result.time_s > LOG.time_s[FIRST_DISCHARGE]]
    assert {result.status for result in since if result.kind == "capacity"} == {"unknown"}


def test_how_the_samples_are_split_changes_nothing():
    monitor = Monitor("cell", RATINGS)
    found = [r for at in range(0, len(LOG), 7) for r in monitor.feed(UNSIGNED[at : at + 7])]
    assert found + monitor.finish() == results(UNSIGNED)


def test_it_clears_with_a_better_sensor():
    assert active(results(Samples.join([UNSIGNED, later(LOG, 2)]))) == []


def test_charges_alone_raise_nothing_and_outlive_an_old_doubt():
    charges = LOG[LOG.current_a > 0]
    assert [result for result in results(charges) if result.kind == "alert"] == []
    assert active(results(Samples.join([UNSIGNED, later(charges, 40)]))) == []


def test_it_shows_on_a_pack_that_stays_on_its_plateau():
    rising_v = np.linspace(52.0, 54.0, 100)
    cycle_v = np.r_[rising_v + 0.6, np.full(20, 54.0), rising_v[::-1] - 0.6, np.full(20, 52.0)]
    current_a = np.tile(np.repeat([30.0, 0.0], [100, 20]), 4)
    samples = Samples.of(30.0 * np.arange(len(current_a)), np.tile(cycle_v, 2), current_a)
    found = results(samples, ratings=Ratings(nominal_ah=100, v_min=2.5, v_max=3.65, series=16))
    assert [alert.code for alert in active(found)] == ["current_unsigned"]
