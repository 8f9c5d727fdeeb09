"""How a stream is chunked, or where the process restarts, changes no result."""

import json
import zlib
from itertools import pairwise

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge import snapshot
from cellgauge.errors import StateError
from cellgauge.models.bundle import load_bundle
from cellgauge.monitor import Monitor
from cellgauge.samples import Samples
from tests.support.bench import RATINGS, changed, joined, life

CLEAN = joined(life(12, full_cycles=6, start_s=50_000, interval_s=60))
ODD_READINGS = [np.nan, np.inf, 0.0, 65535.0, 255.0, -40.0, 3700.0, 1e300, -1e9, 1e-300, 3.3]


@st.composite
def dirty_logs(draw):
    rows = CLEAN.rows.copy()
    rows["soc_pct"] = np.round(100 * (rows["voltage_v"] - 3) / 1.2)
    rows["temperature_c"] = 25
    for _ in range(draw(st.integers(0, 6))):
        first, count = draw(st.integers(0, len(rows) - 1)), draw(st.integers(1, 300))
        part = slice(first, first + count)
        match draw(st.sampled_from(["odd", "repeat", "lose", "clock", "flip"])):
            case "odd":
                column = draw(st.sampled_from(rows.dtype.names))
                rows[column][part] = draw(st.sampled_from(ODD_READINGS))
            case "repeat":
                rows = np.concatenate([rows[: part.stop], rows[first:]])
            case "lose":
                rows = np.delete(rows, part)
            case "clock":
                rows["time_s"][first:] += draw(st.sampled_from([-1e5, -600, -1, 400, 1e6]))
            case "flip":
                rows["current_a"][part] *= -1
    cells_v = rows["voltage_v"][:, None] + [0.0, 0.01, 0.08] if draw(st.booleans()) else None
    return Samples(rows, cells_v)


def run(samples, cuts=(), *, restart=False, pack_away=False):
    bundle = load_bundle("demo")
    monitor, found = Monitor("cell", RATINGS, bundle), []
    for first, last in pairwise([0, *sorted(cuts), len(samples)]):
        found += monitor.feed(samples[first:last])
        if pack_away:
            monitor.pack_away()
        if restart:
            monitor = Monitor("cell", RATINGS, bundle, snapshot=monitor.snapshot())
    return [result.model_dump_json() for result in found + monitor.finish()], monitor.counters


@given(dirty_logs(), st.data(), st.booleans(), st.booleans())
def test_any_chunking_packing_and_restart_give_the_same_results(samples, data, restart, pack_away):
    cuts = data.draw(st.lists(st.integers(0, len(samples)), max_size=12))
    assert run(samples, cuts, restart=restart, pack_away=pack_away) == run(samples)


def test_a_monitor_stays_packed_until_a_phase_ends():
    monitor = Monitor("cell", RATINGS)
    seq = monitor.feed(CLEAN[:400])[-1].seq
    unpacked = monitor.snapshot()
    monitor.pack_away()
    assert (monitor.seq, monitor.snapshot()) == (seq, unpacked)
    assert monitor.feed(CLEAN[400:401]) == []
    assert monitor.is_packed
    assert monitor.feed(CLEAN[401:])[0].seq == seq + 1
    assert not monitor.is_packed


def test_a_restart_at_every_sample_changes_nothing():
    samples = CLEAN[:400]
    assert run(samples, range(len(samples)), restart=True) == run(samples)


@given(
    st.lists(
        st.tuples(st.floats(0, 100), st.floats(), st.floats())
        | st.tuples(st.floats(0, 70), st.floats(2, 5), st.floats(-90, 90)),
        max_size=300,
    )
)
def test_arbitrary_readings_give_no_error_and_no_nan(rows):
    step_s, voltage_v, current_a = np.array(rows).reshape(-1, 3).T
    published, counters = run(Samples.of(np.cumsum(step_s), voltage_v, current_a))
    assert counters["samples"] == len(rows)
    assert not any("NaN" in text or "Infinity" in text for text in published)


def test_results_are_numbered_one_by_one():
    published = [json.loads(text) for text in run(CLEAN)[0]]
    assert [result["seq"] for result in published] == list(range(1, len(published) + 1))
    assert {"charge", "rest", "capacity", "usage", "grade", "trajectory"} <= {
        r["kind"] for r in published
    }


def test_later_samples_change_no_earlier_result():
    whole, (early, _) = run(CLEAN)[0], run(CLEAN[: len(CLEAN) // 2])
    settled = len(early) - 4  # the end of the stream closes what was still open
    assert early[:settled] == whole[:settled]


def test_the_end_of_a_stream_gives_what_a_gap_would():
    cycles = life(3, interval_s=60)
    apart = [changed(c.samples, time_s=c.samples.time_s + 7200 * c.number) for c in cycles]
    monitor, found = Monitor("cell", RATINGS, load_bundle("demo")), []
    for samples in apart:
        found += monitor.feed(samples) + monitor.finish() + monitor.finish()
    assert [result.model_dump_json() for result in found] == run(Samples.join(apart))[0]


def test_a_snapshot_opens_by_name_after_the_layout_has_changed():
    old = np.array(
        [(1.5, (2, [3.0, 4.0]))], [("gone", "f8"), ("part", [("a", "i8"), ("b", "f8", 2)])]
    )
    new = np.dtype([("part", [("added", "f8"), ("b", "f8", 2), ("a", "i8")])], align=True)
    arrays, _ = snapshot.unpack(snapshot.pack({"state": old}, {}), {"state": new})
    part = arrays["state"][0]["part"]
    assert (part["added"], part["a"], part["b"].tolist()) == (0, 2, [3, 4])


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (bytes(100), "damaged"),
        (Monitor("cell", RATINGS).snapshot()[:-20], "damaged"),
        (zlib.compress(msgpack.packb({"format": 99})), "upgrade cellgauge"),
    ],
    ids=["zeros", "cut off", "newer"],
)
def test_a_snapshot_that_cannot_be_read_says_why(stored, cause):
    with pytest.raises(StateError, match=cause):
        Monitor("cell", RATINGS, snapshot=stored)
