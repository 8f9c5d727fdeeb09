"""What the service keeps in memory of a fleet, and of the compiler."""

import os
import subprocess
import sys
from collections import Counter
from contextlib import closing

import pytest

from cellgauge.service import monitors
from cellgauge.service.fleet import Fleet
from cellgauge.service.profiles import Profiles
from cellgauge.sources.delivery import Delivery
from cellgauge.store.writer import Store
from tests.support.telemetry import service_config, simulated, undisturbed

SAMPLES = simulated(cycles=2)


@pytest.fixture
def site(tmp_path):
    """A fleet, and a function that gives samples to some batteries and commits the results."""
    config = service_config(tmp_path, 1)
    config.state_dir.mkdir()
    with closing(Store(config.state_dir, config.storage)) as store:
        fleet = Fleet(config, store, Profiles(config), Counter())

        def deliver(names, samples, end=False):
            for name in names:
                fleet.take(Delivery(name, samples.rows.tobytes(), end=end), 0.0)
            store.commit(commit := fleet.prepare(b""))
            fleet.committed()
            return [result.model_dump(mode="json") for result in commit.results]

        yield fleet, deliver


def test_only_a_few_monitors_stay_unpacked_and_no_result_changes(site, monkeypatch):
    monkeypatch.setattr(monitors, "MOST_UNPACKED", 2)
    (fleet, deliver), results = site, []
    for first in range(0, len(SAMPLES), 40):
        results += deliver("abcde", SAMPLES[first : first + 40])
        assert sum(not battery.monitor.is_packed for battery in fleet.batteries.values()) == 2
    for name in "abcde":
        own = [result for result in results if result["battery"] == name]
        assert own == undisturbed(SAMPLES, name, end=False)


def test_a_battery_that_ended_leaves_memory_and_goes_on_when_heard_again(site):
    fleet, deliver = site
    results = deliver("b", SAMPLES, end=True)
    assert fleet.batteries["b"].monitor is None
    assert results == undisturbed(SAMPLES)
    later = deliver("b", simulated(cycles=4)[len(SAMPLES) :])
    assert later[0]["seq"] == results[-1]["seq"] + 1
    assert [r["cycles"] for r in later if r["kind"] == "capacity"][-1] > 3


# The real kernels take too long to compile for a test, so a small one stands in for them.
SMALL_KERNEL = """
from cellgauge.features.jit import kernel

@kernel
def double(value: int) -> int:
    return 2 * value
"""
FIRST_START = """
import sys, threading, small
from cellgauge.service import kernel_loading

kernel_loading.warm_up, kernel_loading.COMPILE = lambda: small.double(1), sys.argv[1]
kernel_loading.load_kernels(threading.Event())
print(len(small.double.load().stats.cache_hits), small.double(21))
"""


@pytest.mark.parametrize(
    ("compiler", "cache_hits"), [("import small; small.double(1)", 1), ("raise SystemExit(1)", 0)]
)
def test_a_first_start_compiles_in_another_process_unless_that_fails(
    tmp_path, compiler, cache_hits
):
    (tmp_path / "small.py").write_text(SMALL_KERNEL)
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    settings = os.environ | {"CELLGAUGE_CACHE": str(tmp_path), "PYTHONPATH": paths}
    command = [sys.executable, "-c", FIRST_START, compiler]
    assert subprocess.check_output(command, env=settings, text=True) == f"{cache_hits} 42\n"
