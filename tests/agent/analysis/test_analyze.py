"""`analyze` and the Python API."""

import json
import subprocess
import sys

import numpy as np
import pytest

import cellgauge
from cellgauge.samples import Samples
from cellgauge.simulator import SimulatedCell
from cellgauge.sources.logs import Log
from tests.support.commands import RATED, run
from tests.support.site import as_pack, life, write_log
from tests.support.telemetry import RATINGS, undisturbed


def analyze(samples, **keywords):
    columns = samples.time_s, samples.voltage_v, samples.current_a
    more = {"soc_pct": samples.soc_pct, "cell_voltages_v": samples.cell_voltages_v}
    return cellgauge.analyze(*columns, **more, **keywords)


def test_json_is_what_the_service_publishes_and_the_api_returns(tmp_path):
    log = write_log(tmp_path / "b.csv", samples := life(3))
    expected = [result | {"gateway": "local"} for result in undisturbed(samples)]
    assert run("analyze", log, *RATED, "--json").objects == expected
    for analysis in analyze(samples, battery="b", **RATINGS), cellgauge.analyze_log(log, **RATINGS):
        assert [json.loads(result.model_dump_json()) for result in analysis.results] == expected
        assert analysis.capacity.soh == pytest.approx(1.0, abs=0.02)
        assert (len(analysis.charges), analysis.verdict.level) == (3, "good")


@pytest.mark.parametrize(
    ("flags", "passes"), [(RATED, 1), (RATED[:2], 1), (("--profile", "demo"), 1), ((), 2)]
)
def test_the_log_is_read_twice_only_without_ratings(tmp_path, monkeypatch, flags, passes):
    seen, iterate = [], Log.__iter__
    monkeypatch.setattr(Log, "__iter__", lambda log: seen.append(log) or iterate(log))
    assert run("analyze", write_log(tmp_path / "b.csv", life(1)), *flags, "--json").status == 0
    assert len(seen) == passes


def test_the_verdict_comes_first_and_all_fits_80_columns(tmp_path):
    log = write_log(tmp_path / "old.csv", life(33, life_cycles=30))
    lines = run("analyze", log, *RATED).out.splitlines()
    assert lines[0].startswith("old: Worn out.")
    assert max(map(len, lines)) <= 80
    assert {"Health by cycle", "Last charge"} <= set(lines)


def test_without_ratings_full_cycles_give_a_capacity_but_no_health(tmp_path):
    samples = life(25)
    outcome = run("analyze", write_log(tmp_path / "b.csv", samples), "--json")
    last = {result["kind"]: result for result in outcome.objects}
    rated_ah = analyze(samples, **RATINGS).capacity.capacity_ah
    assert last["capacity"]["capacity_ah"] == pytest.approx(rated_ah, rel=0.002)
    assert last["capacity"]["soh"] is last["capacity"]["nominal_ah"] is None
    assert last["usage"]["equivalent_full_cycles"] is None
    assert (last["trajectory"]["status"], last["trajectory"]["eol_cycle"]) == ("unknown", None)
    for words in ("inferred: full at 4.2 V", "inferred: empty at 3 V", "--nominal-ah"):
        assert words in outcome.err
    text = run("analyze", tmp_path / "b.csv").text
    assert "b: Health unknown." in text and "--nominal-ah" in text and "of its rated" not in text


@pytest.mark.parametrize(("low", "high"), [(0.3, 0.7), (0.3, None), (0.12, None), (None, 0.8)])
def test_partial_cycles_are_never_taken_for_full_ones(low, high):
    cell = SimulatedCell(soc=0.3)
    for _ in range(4):
        cell.constant_current(2.5, high) if high else cell.full_charge()
        cell.rest(600)
        cell.constant_current(-2.5, low)
        cell.rest(600)
    analysis = analyze(cell.take())
    assert analysis.ratings.v_min is analysis.ratings.v_max is None
    assert analysis.capacity.status == "unknown"
    assert "at least" in analysis.inferred[0]


def test_series_is_inferred_from_cell_voltages_that_add_up():
    pack = as_pack(life(2))
    assert analyze(pack).ratings.series == 4
    assert analyze(Samples(pack.rows, pack.cell_voltages_v[:, :2])).ratings.series == 1


def test_a_car_gets_its_capacity_from_the_bms(data):
    log = data / "logs/field_ev/vehicle01.parquet"
    analysis = cellgauge.analyze_log(log, nominal_ah=150, series=91)
    assert analysis.capacity.capacity_ah == pytest.approx(138, rel=0.03)
    assert (analysis.capacity.method, analysis.inferred) == ("bms_soc", [])
    assert "BMS" in str(analysis.verdict)


@pytest.mark.parametrize(
    ("arrays", "keywords", "words"),
    [
        (([0, 1], [3.7], [1, 1]), {}, "voltage_v has shape"),
        (([0], ["x"], [1]), {}, "numbers only"),
        ((np.array(["2025-01-01"], "M8[ns]"), [3.7], [1]), {}, "seconds, not dates"),
        (([0], [3.7], [1]), {"nominal": 2}, "nominal: unknown key"),
        (([0], [3.7], [1]), {"profile": "nope"}, "unknown profile"),
    ],
)
def test_bad_arguments_are_named(arrays, keywords, words):
    with pytest.raises(cellgauge.InputError, match=words):
        cellgauge.analyze(*arrays, **keywords)


def test_no_samples_give_no_results():
    analysis = cellgauge.analyze([], [], [])
    assert (analysis.results, analysis.capacity, analysis.verdict.level) == ([], None, "unknown")


def test_importing_the_package_loads_nothing_heavy():
    code = "import cellgauge, sys; assert not {'numpy', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
