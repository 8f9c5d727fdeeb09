import csv
import sys
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cellgauge.errors import InputError
from cellgauge.sources.logs import LogOptions, open_log, read_log
from cellgauge.sources.logs.summary import summarise
from tests.support.log_files import (
    CURRENT_A,
    ROWS,
    TIME_S,
    VOLTAGE_V,
    assert_is_the_log,
    hms,
    save,
    state,
    table,
)


def wall(time_s, spelling="%m/%d/%Y %H:%M:%S"):
    return (datetime(2024, 3, 4, 10) + timedelta(seconds=time_s)).strftime(spelling)


def in_step(time_s):
    return time_s - (0 if time_s < 3600 else 3540 if time_s < 4200 else 4140)


def nested_neware(t, v, i):
    summary = ',"\t2","CC_DChg","\t1:00:00.000","3.9","3.1"\n' if t in (0, 3600, 4200) else ""
    return f'{summary},,"\t1","\t{hms(in_step(t))}.000","\t{v}","\t{i * 1000}","\t{wall(t)}"'


EXPORTS = {
    "Arbin, old": table(
        "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Current(A),Voltage(V)",
        lambda t, v, i: f"1,{t},{wall(t)},{in_step(t)},{i},{v}",
    ),
    "Maccor, milliunits and days": table(
        "Today's Date:\t4 March 2024\nRec#\tCyc#\tTestTime\tmAmps\tmVolts\tState\tDPt Time",
        lambda t, v, i: (
            f"1\t0\t  0d {hms(t)}\t{abs(i) * 1000:,.2f}\t{v * 1000:,.1f}\t{state(i)}\t{wall(t)}"
        ),
    ),
    "Maccor, bare minutes and commas": table(
        "Rec\tCycle P\tCycle C\tTestTime\tCurrent [A]\tVoltage [V]\tMd\tDPT Time\n",
        lambda t, v, i: (
            f"1\t0\t0\t{t / 60:.4f}\t{abs(i)}\t{v}\t{state(i)}\t".replace(".", ",")
            + wall(t, "%d.%m.%Y %H:%M:%S")
        ),
    ),
    "Neware, nested with step times": table(
        '"Cycle ID","Cap_Chg(mAh)"\n,"Step ID","Step Name","Step Time(h:min:s.ms)"\n'
        ',,"Record ID","Time(h:min:s.ms)","Voltage(V)","Current(mA)","Realtime"',
        nested_neware,
    ),
    "Neware, Chinese": table(
        "数据序号,工步类型,时间,总时间,电流(A),电压(V)",
        lambda t, v, i: f"1,{state(i, '恒流充电', '搁置', '恒流放电')},0,{hms(t)},{abs(i)},{v}",
    ).encode("gbk"),
    "Neware, a garbled micro sign": table(
        "DataPoint,Step Type,Total Time,Current(?A),Voltage(V)",
        lambda t, v, i: f"1,x,{hms(t)},{i * 1e6},{v}",
    ),
    "BioLogic, mean current": table(
        "EC-Lab ASCII FILE\nNb header lines : 3\n"
        "mode\ttime/s\tcontrol/mA\t<Ewe>/V\t|I|/A\t<I>/mA\t",
        lambda t, v, i: f"1\t{t:.9E}\t9\t{v:.7E}\t9\t{i * 1000:.7E}".replace(".", ","),
    ),
    "BaSyTec, spaces": table(
        "~Resultfile from Basytec\n~Time[h] DataSet DateTime Line Command U[V] I[A]",
        lambda t, v, i: f"{t / 3600} 1 {wall(t, '%d.%m.%Y %H:%M:%S')} 2 Pause {v} {i}",
    ),
    "Novonix, quoted lines": table(
        '[Summary]\n[Data]\n"Date and Time,Run Time (h),Current (A),Potential (V)"',
        lambda t, v, i: f'"{wall(t)},{t / 3600},{i},{v}"',
    ),
    "Landt, slashes": table(
        "Record\tTestTime\tVoltage/V\tCurrent/mA\tState\tSysTime",
        lambda t, v, i: f"1\t0-{hms(t)}\t{v}\t{abs(i) * 1000}\t{state(i, 'C_CC', 'R', 'D_CC')}\t",
    ),
    "PEC, decimal hours": table(
        "Test:,1\nTest,Cell,Rack,Shelf,Total Time (Decimal Hours),Voltage (mV),Current (mA)",
        lambda t, v, i: f"1,1,A,1,{t / 3600},{v * 1000},{i * 1000}",
    ),
    "Battery Data Format, labels": table("Test Time / s,Voltage / V,Current / A"),
    "Battery Data Format, names": table(
        "test_time_millisecond,voltage_volt,current_ampere", lambda t, v, i: f"{t * 1000},{v},{i}"
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_a_vendor_is_recognised_by_content(tmp_path, name):
    path = save(tmp_path, EXPORTS[name], "export.dat")
    assert open_log(path).format == f"{name.split(',')[0]} (text)"
    assert_is_the_log(path)


def test_biologic_current_follows_from_the_charge_moved(tmp_path):
    text = table("mode\ttime/s\tdq/mA.h\tEwe/V", lambda t, v, i: f"1\t{t}\t{i * 1000 / 60}\t{v}")
    assert read_log(save(tmp_path, text)).current_a[1:] == pytest.approx(CURRENT_A[1:])


def test_biologic_open_circuit_has_no_current(tmp_path):
    text = table("mode\terror\ttime/s\tEwe/V", lambda t, v, i: f"3\t0\t{t}\t{v}")
    assert not read_log(save(tmp_path, text)).current_a.any()


def test_several_batteries_in_one_file_are_refused(tmp_path):
    text = table("battery_id,time_s,voltage_v,current_a", lambda t, v, i: f"{t > 99},{t},{v},{i}")
    with pytest.raises(InputError, match="several batteries"):
        read_log(save(tmp_path, text))


def test_a_workbook_goes_on_over_its_sheets_but_not_into_another_channel(tmp_path):
    book = openpyxl.Workbook()
    sheets = {"Statistics_1": ROWS[:3], "Channel_1_1": ROWS[:70], "Channel_1_2": ROWS[70:]}
    for name, rows in {**sheets, "Channel_12_1": ROWS[:9]}.items():
        sheet = book.create_sheet(name)
        sheet.append(["Test_Time(s)", "Voltage(V)", "Current(A)"])
        for time_s, *readings in rows:
            sheet.append([timedelta(seconds=time_s), *readings])
    book.save(path := tmp_path / "book.bin")
    assert_is_the_log(path)
    assert "'Channel_12_1' also holds a log" in open_log(path).notes[0]
    assert len(read_log(path, LogOptions(sheet="channel_12_1"))) == 9


def test_a_workbook_may_show_a_long_duration_as_a_time_of_day(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Total Time", "Voltage(V)", "Current(A)"])
    for row, days in enumerate([0.5, 1.5, 70.25], 2):
        book.active.append([days, 3.5, 1])
        book.active.cell(row, 1).number_format = "h:mm:ss"
    book.save(path := tmp_path / "book.xlsx")
    assert (read_log(path).time_s / 86400).tolist() == [0.5, 1.5, 70.25]


def test_parquet_may_hold_timestamps_and_lists_of_cells(tmp_path):
    columns = {
        "time_s": pa.array((TIME_S * 1e9).astype(int) + 17 * 10**17, pa.timestamp("ns", "UTC")),
        "voltage_v": VOLTAGE_V.astype(np.float32),
        "current_a": CURRENT_A,
        "cell_voltages_v": [[1.5, None], None] * 65,
    }
    pq.write_table(pa.table(columns), path := tmp_path / "log")
    cells_v = assert_is_the_log(path, start_s=1.7e9).cell_voltages_v
    np.testing.assert_array_equal(cells_v[:2], [[1.5, np.nan], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("start", "module"), [(b"PAR1", "pyarrow.parquet"), (b"NEWARE\0", "NewareNDA.NewareNDA")]
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, start, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"cellgauge\[formats\]"):
        open_log(save(tmp_path, start))


def test_real_exports_give_the_expected_totals(data):
    with (data / "formats/expected.csv").open() as file:
        expectations = list(csv.DictReader(file))
    assert expectations
    for expected in expectations:
        summary = summarise(open_log(data / "formats" / expected["file"]))
        assert summary.rows == int(expected["rows"]), expected["file"]
        for name in ("duration_s", "v_min", "v_max", "charge_ah", "discharge_ah"):
            wanted = pytest.approx(float(expected[name]), rel=0.001)
            assert getattr(summary, name) == wanted, expected["file"]


def test_real_parquet_logs_are_unchanged(data):
    paths = sorted(data.glob("logs/*/*.parquet"))
    assert paths
    for path in paths:
        samples, stored = read_log(path), pq.read_table(path)
        for name in set(samples.rows.dtype.names) & set(stored.column_names):
            np.testing.assert_array_equal(samples.rows[name], stored[name].to_numpy(), str(path))
