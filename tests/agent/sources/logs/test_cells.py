"""Cell voltages in files: all of them, or the lowest and the highest."""

import io
import re

import numpy as np
import pytest

import cellgauge
from cellgauge.analysis.inference import infer
from cellgauge.config.battery import Ratings
from cellgauge.samples import Samples
from cellgauge.sources.logs import open_log, read_log, write_bdf
from tests.support.log_files import NATIVE, save, summary_of

NAN = np.nan


def cells_of(folder, headings, *lines, start=NATIVE):
    rows = "".join(f"{10 * n},52.8,5,{line}\n" for n, line in enumerate(lines))
    return read_log(save(folder, f"{start},{headings}\n{rows}")).cell_voltages_v


def test_lettered_channels_are_cells_in_order_of_bank_and_number(tmp_path):
    headings = "Cell Voltage B1,Cell Voltage A10,Cell Voltage A2,Temperature A1,Mode"
    text = f"Test Name,x\n,\nTotal Time,Current,Voltage,{headings}\n5,-9,11.1,3.9,3.7,3.5,24,DCHG\n"
    samples = read_log(save(tmp_path, text))
    assert samples.cell_voltages_v.tolist() == [[3.5, 3.7, 3.9]]
    assert (samples.current_a[0], samples.temperature_c[0]) == (-9, 24)


@pytest.mark.parametrize("start", [NATIVE, "Time (s),Pack Voltage (V),Current (A)"])
@pytest.mark.parametrize(
    ("headings", "line"),
    [
        ("cell_min_v,cell_max_v", "3.25,3.35"),
        ("cell_v_max,cell_v_min", "3.35,3.25"),
        ("bcell_maxVoltage,bcell_minVoltage", "3.35,3.25"),
        ("Max CP mV,Min CP mV", "3350,3250"),
        ("Min Cell Voltage (mV),Max Cell Voltage (mV)", "3250,3350"),
        ("cell_min_voltage,cell_max_voltage", "3250,3350"),
        ("Low Cell Voltage,Low Cell ID,High Cell Voltage", "3.25,4,3.35"),
        ("Min Cell,Min Voltage Cell,Min Cell V,Max Cell V", "2,2,3.25,3.35"),
        ("最低单体电压(V),最高单体电压(V)", "3.25,3.35"),
        ("cell_min_v,cell_max_v", "3.35,3.25"),
    ],
)
def test_spellings_of_the_lowest_and_highest_cell(tmp_path, start, headings, line):
    assert cells_of(tmp_path, headings, line, start=start).tolist() == [[3.25, 3.35]]


def test_placeholders_are_left_out_and_counted(tmp_path):
    cells_v = cells_of(tmp_path, "cell_v_min,cell_v_max", "0,3.3", "65535,65535", "3.2,255", ",")
    np.testing.assert_equal(cells_v, [[NAN, 3.3], [NAN, NAN], [3.2, NAN], [NAN, NAN]])
    summary = summary_of(tmp_path, (tmp_path / "log.csv").read_text())
    assert summary.columns["lowest cell"] == "cell_v_min"
    assert "only the lowest cell and the highest cell" in summary.notes[0]
    assert "placeholders such as 0 or 65535 for the highest cell, left out: 2" in summary.notes


def test_one_of_the_two_is_taken_and_all_the_cells_go_first(tmp_path):
    np.testing.assert_equal(cells_of(tmp_path, "cell_max_v", "3.4"), [[NAN, 3.4]])
    headings = "cell_min_v,cell_max_v,cell_1_v,cell_2_v,cell_3_v"
    assert cells_of(tmp_path, headings, "3.1,3.3,3.2,3.3,3.1").tolist() == [[3.2, 3.3, 3.1]]
    assert open_log(tmp_path / "log.csv").notes == []


def pack(voltage_v, *cells_v, time_s=0):
    return Samples.of(time_s, voltage_v, 1, cell_voltages_v=[cells_v])


@pytest.mark.parametrize(
    ("samples", "last_heading"),
    [
        (pack(52.8, 3.2, 3.4), "Cell Max Voltage / V"),
        (pack(6.6, 3.4, 3.2), "Cell 2 Voltage / V"),
        (pack(9.9, 3.4, 3.2, 3.3), "Cell 3 Voltage / V"),
    ],
)
def test_exported_cells_read_back(tmp_path, samples, last_heading):
    write_bdf([samples], file := io.StringIO())
    assert file.getvalue().splitlines()[0].endswith(last_heading)
    again = read_log(save(tmp_path, file.getvalue()))
    assert again.cell_voltages_v.tolist() == samples.cell_voltages_v.tolist()


def test_an_export_keeps_its_headings_true_when_the_equipment_changes():
    extremes, listed = pack(9.9, 3.2, 3.4), pack(9.9, 3.5, 3.1, 3.3)
    for chunks, ending in ([extremes, listed], ",3.1,3.5\n"), ([listed, extremes], ",,,,,\n"):
        write_bdf(chunks, file := io.StringIO())
        assert file.getvalue().endswith(ending)


def suggested_series(samples):
    found = re.search(r"suggest (\d+) in series", " ".join(infer([samples], Ratings()).notes))
    return found and int(found[1])


@pytest.mark.parametrize(
    ("samples", "series"),
    [
        (pack(52.8, 3.25, 3.35), 16),
        (pack(3.3, 3.3, 3.3), None),
        (pack(355, 3.6, 3.75), None),  # 95 to 98 fit
        (pack(52.8, 65535, 3.35), None),
    ],
)
def test_the_number_of_cells_is_suggested_only_where_one_fits(samples, series):
    assert suggested_series(samples) == series


def test_two_cells_that_add_up_are_the_whole_pack():
    assert infer([pack(6.6, 3.25, 3.35)], Ratings()).ratings["series"] == 2


def test_analyze_takes_the_two_by_name():
    columns = [0, 10], [52.8, 52.9], [5, 5]
    analysis = cellgauge.analyze(*columns, cell_min_v=[3.25, 3.26], cell_max_v=[3.35, 3.36])
    assert "suggest 16 in series" in analysis.inferred[0]
    with pytest.raises(cellgauge.InputError, match="cell_max_v has shape"):
        cellgauge.analyze(*columns, cell_max_v=[3.35])


def test_a_real_car_and_a_real_string(data):
    car = read_log(data / "logs/field_ev/vehicle01.parquet")
    assert car.has_extremes_only and np.nanmin(car.cell_voltages_v) > 3
    assert suggested_series(car[:5000]) == 91
    string = read_log(data / "service/37-bitrode-module-weak-cell.csv")
    assert string.cell_voltages_v.sum(axis=1) == pytest.approx(string.voltage_v, abs=0.02)


@pytest.mark.parametrize(
    "heading",
    ["V{}", "U{} [mV]", "Zelle {}", "cellVoltage_{}", "bms.cells[{}]", "C{}", "单体电压{}", "Z0{}"],
)
def test_cells_under_any_numbered_headings_are_known_by_their_sum(tmp_path, heading):
    headings = ",".join(heading.format(n) for n in (4, 3, 2, 1))
    cells_v = cells_of(tmp_path, f"T1,T2,T3,T4,{headings}", "13,13,13,13,13500,13300,13100,12900")
    assert cells_v.tolist() == [[12.9, 13.1, 13.3, 13.5]]


def test_numbered_columns_that_do_not_add_up_are_no_cells(tmp_path):
    assert cells_of(tmp_path, "V1,V2,Fan 1,Fan 2", "3.3,3.3,26.4,26.4") is None


def test_the_spare_inputs_of_a_bms_are_no_cells(tmp_path):
    headings = ",".join(f"cell_{n}_v" for n in range(1, 25))
    assert cells_of(tmp_path, headings, "3.3," * 16 + "0," * 7 + "0").shape == (1, 16)
