import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.config.battery import Ratings
from cellgauge.errors import InputError
from cellgauge.features.extractor import Extractor
from cellgauge.samples import Samples
from cellgauge.sources.logs import open_log, read_log, windows
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.timing.clock import Clock
from tests.support.log_files import (
    CURRENT_A,
    NATIVE,
    ROWS,
    TIME_S,
    assert_is_the_log,
    save,
    state,
    summary_of,
    table,
)

CYCLER = "Test Time / s,Voltage / V,Current / A"
TIMES_S = st.integers(0, 30) | st.floats(-1, 30)
CHARGE_AH, DISCHARGE_AH = 1.5 * 59.5 / 60, 1.25 * 59.5 / 60


def shifted(rows, by_s):
    return [(t + by_s, v, i) for t, v, i in rows]


CLOCK_FAULTS = {
    "restarts of the clock": ROWS[:70] + shifted(ROWS[70:], -4140),
    "joined end to end": ROWS[:30] + shifted(ROWS[30:], -600),
    "copies of earlier rows": ROWS[:40] + ROWS[15:],
    "stray rows": [*ROWS[:40], (700, 9.0, -9.0), (710, 9.0, -9.0), *ROWS[40:]],
    "out of time order": [*ROWS[:40], (9e8, 9.0, -9.0), *ROWS[40:]],
}


@pytest.mark.parametrize("note", CLOCK_FAULTS)
def test_a_cyclers_clock_is_mended_with_a_note(tmp_path, note):
    log = open_log(path := save(tmp_path, table(CYCLER, rows=CLOCK_FAULTS[note])))
    assert_is_the_log(path)
    for _ in range(2):
        assert sum(map(len, log)) == len(ROWS)
        assert len(log.notes) == 1 and note in log.notes[0]
        assert log.progress == 1


@pytest.mark.parametrize("note", CLOCK_FAULTS)
def test_a_native_log_is_handed_on_as_it_stands_but_summed_up_right(tmp_path, note):
    rows = CLOCK_FAULTS[note]
    assert read_log(save(tmp_path, table(rows=rows))).time_s.tolist() == [row[0] for row in rows]
    summary = summary_of(tmp_path, table(rows=rows))
    assert (summary.rows, summary.duration_s) == (len(ROWS), TIME_S[-1])
    assert (summary.charge_ah, summary.discharge_ah) == pytest.approx((CHARGE_AH, DISCHARGE_AH))


def through_the_kernels(rows):
    """The samples that they keep, and the gaps that they count."""
    extractor = Extractor(Ratings(nominal_ah=1.5))
    extractor.feed(Samples.of(*np.transpose(rows)))
    counters = extractor.counters
    kept = counters["samples"] - counters["repeated"] - counters["out_of_order"]
    return kept, extractor.totals().gaps


@pytest.mark.parametrize("note", ["copies of earlier rows", "stray rows"])
def test_a_stream_drops_the_same_copies_and_strays_as_a_file(note):
    assert through_the_kernels(CLOCK_FAULTS[note]) == (len(ROWS), 0)


def test_a_restart_of_the_clock_costs_a_stream_samples_and_a_gap_which_a_file_is_spared():
    kept, gaps = through_the_kernels(rows := CLOCK_FAULTS["restarts of the clock"])
    assert kept < len(ROWS) and gaps == 1
    mended = Samples.join(list(Clock(Notes()).mend([Samples.of(*np.transpose(rows))])))
    columns = mended.time_s, mended.voltage_v, mended.current_a
    assert through_the_kernels(np.transpose(columns)) == (len(ROWS), 0)


def test_a_time_that_drops_to_zero_at_a_step_keeps_its_row(tmp_path):
    rows = [*ROWS[:60], (0, 4.0, 0.0), *ROWS[60:]]
    times_s = read_log(save(tmp_path, table(CYCLER, rows=rows))).time_s
    assert times_s[59:62].tolist() == [3540, 3540, 3600]


@given(st.lists(TIMES_S, min_size=1, max_size=80), st.integers(1, 9), st.booleans())
def test_mended_time_never_runs_back_however_it_is_chunked(times_s, size, by_step):
    def mended(size):
        samples = Samples.of(times_s, np.arange(len(times_s)), np.ones(len(times_s)))
        chunks = (samples[at : at + size] for at in range(0, len(samples), size))
        return Samples.join(list(Clock(Notes(), counts_by_step=by_step).mend(chunks))).time_s

    assert (np.diff(mended(size)) >= 0).all()
    assert mended(size).tolist() == mended(len(times_s)).tolist()


@pytest.mark.parametrize("heading", ["Time", "Time (s)"])
@pytest.mark.parametrize(("unit", "unit_s"), [("min", 60), ("ms", 0.001), ("h", 3600)])
def test_the_unit_of_time_is_checked_against_the_wall_clock(tmp_path, heading, unit, unit_s):
    def line(t, v, i):
        pause_s = 7200 * (t > 4000)
        return f"{t / unit_s},{v},{i},{np.datetime64(int(1.7e9 + t + pause_s), 's')}"

    path = save(tmp_path, table(f"{heading},Voltage (V),Current (A),Date", line))
    assert_is_the_log(path)
    assert f"read in {unit}, as the file's wall clock shows" in open_log(path).notes[0]


def test_rows_from_newest_to_oldest_are_read_backwards(tmp_path):
    assert_is_the_log(save(tmp_path, table(rows=ROWS[::-1])))


def test_a_cyclers_rows_from_newest_to_oldest_are_refused(tmp_path):
    content = table("Test Time / s,Voltage / V,Current / A", rows=ROWS[::-1])
    with pytest.raises(InputError, match="oldest to newest"):
        read_log(save(tmp_path, content))


def counters(t):
    return f"{min(t, 3540) / 2400},{max(t - 4140, 0) / 2880}"


@pytest.mark.parametrize("fault", [abs, np.negative])
@pytest.mark.parametrize(
    ("headings", "witness"),
    [
        ("State", lambda t, i: state(i, "CC Chg", "Rest", "CC DChg")),
        ("Charge Capacity / Ah,Discharge Capacity / Ah", lambda t, i: counters(t)),
    ],
)
def test_the_files_steps_tell_the_sign(tmp_path, fault, headings, witness):
    content = table(f"{CYCLER},{headings}", lambda t, v, i: f"{t},{v},{fault(i)},{witness(t, i)}")
    assert_is_the_log(path := save(tmp_path, content))
    assert "current was" in open_log(path).notes[0]


def test_regeneration_in_a_discharge_step_stays_a_charge(tmp_path):
    content = table(
        f"{CYCLER},State", lambda t, v, i: f"{t},{v},{0.5 if t == 6000 else i},{state(i)}"
    )
    assert read_log(save(tmp_path, content)).current_a[99:102].tolist() == [-1.25, 0.5, -1.25]


@pytest.mark.parametrize("status", ["Charge enabled", "Discharge enabled"])
@pytest.mark.parametrize("rows", [ROWS[:60], ROWS[70:]])
def test_a_status_that_is_no_direction_changes_no_sign(tmp_path, status, rows):
    content = table("Time,Voltage,Current,Status", lambda t, v, i: f"{t},{v},{i},{status}", rows)
    assert read_log(save(tmp_path, content)).current_a.tolist() == [row[2] for row in rows]


def test_the_voltage_overrules_a_cycler_but_never_a_native_log(tmp_path):
    rows = [(t, v, -i) for t, v, i in ROWS]
    assert_is_the_log(save(tmp_path, table(CYCLER, rows=rows)))
    path = save(tmp_path, table(rows=rows))
    assert read_log(path).current_a == pytest.approx(-CURRENT_A)
    assert "--current-sign discharge-positive" in open_log(path).notes[0]
    assert_is_the_log(path, current_sign="discharge-positive")


@pytest.mark.parametrize(
    "reading",
    ["65535,1.5", "655.35,1.5", "3.6,6553.5", "255,255", "0,0", "nan,1.5", "3.6,", "1e308,inf"],
)
def test_placeholders_stay_out_of_the_totals(tmp_path, reading):
    clean = summary_of(tmp_path, table())
    dirty = summary_of(tmp_path, table().replace("\n600,", f"\n570,{reading}\n600,"))
    assert not clean.notes and dirty.notes[0].endswith("left out: 1")
    assert (dirty.rows, dirty.v_min, dirty.v_max) == (clean.rows, clean.v_min, clean.v_max)
    assert dirty.charge_ah == pytest.approx(CHARGE_AH)


def test_a_pack_may_really_pass_255_volts(tmp_path):
    assert summary_of(tmp_path, f"{NATIVE}\n0,254,1\n1,255,1\n2,256,1\n").rows == 3


def test_no_charge_is_counted_across_an_hour_of_silence(tmp_path):
    summary = summary_of(tmp_path, table(rows=ROWS[:30] + shifted(ROWS[30:], 3600)))
    assert summary.charge_ah == pytest.approx(CHARGE_AH - 1.5 / 60)
    assert summary.notes == ["gaps, across which no charge was counted: 1"]


@pytest.mark.parametrize("window_rows", [7, 1000])
def test_an_hour_that_is_dated_a_year_ahead_is_moved_back(tmp_path, monkeypatch, window_rows):
    monkeypatch.setattr(windows, "WINDOW_ROWS", window_rows)
    content = table(
        "Time (s),Voltage (V),Current (A)",
        lambda t, v, i: f"{t + 365 * 86400 * (1200 <= t < 4800)},{v},{i}",
    )
    assert_is_the_log(save(tmp_path, content))
