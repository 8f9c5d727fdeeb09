"""Current with no sign, or the wrong one, and nothing but the voltage to tell."""

import numpy as np
import pytest

from cellgauge.analysis.api import analyze_log
from cellgauge.errors import InputError
from cellgauge.sources.logs import LogOptions, open_log, read_log, windows
from cellgauge.sources.logs.direction import unsigned
from tests.support.log_files import NATIVE, cell, rows_of, save, table
from tests.support.vehicles import drive

HEADER = "Time (s),Voltage (V),Current (A)"
TAPER = [(amperes, 30) for amperes in np.geomspace(1, 0.05, 30).round(3)]
BURSTS = [(a, 60) for a in np.random.default_rng(0).choice([-4, -2, -0.5, 0, 1, 3], 60)]
DUTIES = {
    "rests between": [(0, 60), (1, 1800), (0, 600), (-2, 1200), (0, 600)],
    "no rest and no step": [(1, 1800), (-1, 1800), (1, 900)],
    "a taper straight into a discharge": [(1, 1800), *TAPER, (-1, 1800)],
    "a light load after a heavy one": [(0, 60), (-4, 600), (-0.2, 3600), (1, 1200)],
    "bursts": BURSTS,
}


def written(folder, time_s, voltage_v, current_a, header=HEADER):
    return save(folder, table(header, rows=rows_of(time_s, voltage_v, current_a)))


@pytest.mark.parametrize("noise_v", [0, 0.001])
@pytest.mark.parametrize("fault", [np.abs, np.negative, np.positive])
@pytest.mark.parametrize("duty", DUTIES)
def test_the_voltage_gives_the_current_its_sign(tmp_path, duty, fault, noise_v):
    time_s, voltage_v, current_a = cell(*DUTIES[duty], cells=4, noise_v=noise_v)
    path = written(tmp_path, time_s, voltage_v, fault(current_a))
    assert read_log(path).current_a == pytest.approx(current_a)
    assert len(open_log(path).notes) == (0 if fault is np.positive else 1)


def test_a_discharge_alone_that_is_positive_is_reversed(tmp_path):
    time_s, voltage_v, current_a = cell((-1, 1800))
    assert (read_log(written(tmp_path, time_s, voltage_v, -current_a)).current_a == -1).all()


@pytest.mark.parametrize("rows_late", [1, -1, -2])
@pytest.mark.parametrize("burst_s", [10, 60])
@pytest.mark.parametrize("loads_a", [(-2, -1, 0, 1, 2), (0, 0.1, 0.6), (0, -0.1, -0.6)])
def test_a_voltage_read_late_or_early_changes_no_sign(tmp_path, loads_a, burst_s, rows_late):
    steps = [(a, burst_s) for a in np.random.default_rng(0).choice(loads_a, 200)]
    time_s, voltage_v, current_a = cell(*steps, interval_s=5, noise_v=0.0005)
    path = written(tmp_path, time_s[2:-2], np.roll(voltage_v, rows_late)[2:-2], current_a[2:-2])
    assert read_log(path).current_a == pytest.approx(current_a[2:-2])


def test_a_plain_log_with_no_sign_is_given_one(tmp_path):
    time_s, voltage_v, current_a = cell(*DUTIES["rests between"])
    path = written(tmp_path, time_s, voltage_v, abs(current_a), NATIVE)
    assert read_log(path).current_a == pytest.approx(current_a)


def test_windows_placeholders_and_missing_values_change_no_sign(tmp_path, monkeypatch):
    monkeypatch.setattr(windows, "WINDOW_ROWS", 97)
    monkeypatch.setattr(unsigned, "NEXT_WINDOW_ROWS", 30)
    time_s, voltage_v, current_a = cell(*DUTIES["rests between"] * 3)
    voltage_v[[50, 300, 388]] = 65535, np.nan, 0
    path = written(tmp_path, time_s, voltage_v, abs(current_a))
    assert read_log(path).current_a == pytest.approx(current_a)


def test_a_stretch_that_the_voltage_leaves_open_is_refused(tmp_path):
    time_s, voltage_v, current_a = cell((1, 1800), (-1, 1800), (1, 1800))
    time_s[360:] += 86400
    voltage_v[360:] = 3.7
    with pytest.raises(InputError, match="for 33% of the charge the voltage does not show"):
        open_log(written(tmp_path, time_s, voltage_v, abs(current_a)))


def test_a_flag_or_a_negative_scale_has_the_last_word(tmp_path):
    time_s, voltage_v, current_a = cell(*DUTIES["rests between"])
    path = written(tmp_path, time_s, voltage_v, current_a)
    for options in LogOptions(current_sign="discharge-positive"), LogOptions(current_scale=-1):
        assert read_log(path, options).current_a == pytest.approx(-current_a)


@pytest.mark.parametrize("smoothing_s", [0, 5, 30])
@pytest.mark.parametrize("seed", range(3))
def test_a_ride_that_is_never_negative_is_a_discharge(tmp_path, seed, smoothing_s):
    time_s, voltage_v, current_a, _ = drive(3000, 0.4, False, smoothing_s, seed)
    assert read_log(written(tmp_path, time_s, voltage_v, -current_a)).current_a == pytest.approx(
        current_a
    )


@pytest.mark.parametrize("current_a", [[1, 1], [1, -1]], ids=["one sign", "both"])
def test_a_note_says_when_nothing_shows_the_sign(tmp_path, current_a):
    path = written(tmp_path, 10 * np.arange(100), [3.7] * 100, np.repeat(current_a, 50))
    assert "which may be wrong" in open_log(path).notes[0]


def test_a_heading_decides_only_where_the_readings_do_not(tmp_path):
    header, named = "Time (s),Voltage (V),Discharge (A)", LogOptions(current_column="3")
    time_s, rising_v, current_a = cell((1, 3000))
    flat = read_log(written(tmp_path, time_s, 0 * rising_v + 3.7, current_a, header), named)
    rising = read_log(written(tmp_path, time_s, rising_v, current_a, header), named)
    assert (set(flat.current_a), set(rising.current_a)) == ({-1}, {1})


@pytest.mark.parametrize("header", [HEADER, NATIVE])
@pytest.mark.parametrize(("wild_a", "sag_v"), [(654.32, 0.1), (654.32, 0), (90, 0), (-400, 0)])
def test_one_wild_current_among_charges_is_dropped(tmp_path, header, wild_a, sag_v):
    charge = cell((0, 60), (1, 1800), *TAPER)
    time_s = np.r_[charge[0], charge[0] + 14400]
    voltage_v, current_a = np.tile(charge[1:], 2)
    voltage_v[150] -= sag_v
    path = written(tmp_path, time_s, voltage_v, np.where(time_s == 1500, wild_a, current_a), header)
    assert read_log(path).current_a == pytest.approx(np.delete(current_a, 150))


def test_a_lone_pulse_that_the_voltage_answers_stays(tmp_path):
    time_s, voltage_v, current_a = cell((-0.5, 900), (-10, 10), (-0.5, 900))
    assert read_log(written(tmp_path, time_s, voltage_v, current_a)).current_a.min() == -10


@pytest.mark.parametrize("name", ["calce_lco", "nasa", "panasonic_18650pf", "oks_lfp_4s"])
def test_real_logs_get_back_the_sign_of_99_percent_of_their_charge(data, tmp_path, name):
    real = read_log(min((data / "logs" / name).glob("*.parquet")))[:10_000]
    time_s, current_a = real.time_s, real.current_a
    rows = rows_of(time_s, real.voltage_v, abs(current_a))
    found_a = read_log(save(tmp_path, table(NATIVE, "{},{},{}".format, rows))).current_a
    moved_as = abs(current_a) * np.diff(time_s, prepend=time_s[0]).clip(max=60)
    assert moved_as[found_a != current_a].sum() < 0.01 * moved_as.sum()


@pytest.mark.parametrize("sign", [None, "discharge-positive"])
@pytest.mark.parametrize(
    ("name", "nominal_ah", "series", "in_ah", "out_ah"),
    [
        ("58-obd-one-reading-a-row.csv", 120, 96, 3.1, 13.0),
        ("59-obd-layout-changes.csv", 120, 96, 3.1, 13.0),
        ("60-unicycle-ride.csv", 24, 20, 0, 7.0),
    ],
)
def test_simulated_trips_give_their_totals_and_no_alert(
    data, name, nominal_ah, series, in_ah, out_ah, sign
):
    ratings = {"nominal_ah": nominal_ah, "series": series, "v_min": 3.0, "v_max": 4.2}
    found = analyze_log(data / "service" / name, options=LogOptions(current_sign=sign), **ratings)
    totals = found.usage.charge_ah, found.usage.discharge_ah
    assert totals == pytest.approx((in_ah, out_ah), abs=0.05)
    assert [result for result in found.results if result.kind == "alert"] == []
