"""A state folder with simulated batteries in it, written by the real service."""

from itertools import islice

import numpy as np
import pytest

from cellgauge.config import load_config
from cellgauge.samples import Samples
from cellgauge.service.lifecycle import running
from cellgauge.simulator import SimulatedLife
from tests.support.broker import Peer, any_broker
from tests.support.telemetry import RATINGS, send

UNIX_START_S = 1.75e9
HOSTILE = "=HYPERLINK(1) <script>alert(1)<b> [red]x"
SERIES = 4


def life(cycles, life_cycles=250, seed=0, **options):
    run = SimulatedLife(seed, life_cycles).run(**{"interval_s": 60.0} | options)
    return Samples.join([cycle.samples for cycle in islice(run, cycles)])


def as_pack(cell, series=SERIES, drift_v=0.08):
    """Cells in series, of which the second drifts above the others."""
    cells_v = np.repeat(cell.voltage_v[:, np.newaxis], series, axis=1)
    cells_v += (
        np.linspace(-0.004, 0.004, series) - np.linspace(0, drift_v, len(cell))[:, None] / series
    )
    cells_v[:, 1] += np.linspace(0, drift_v, len(cell))
    return Samples.of(cell.time_s, cells_v.sum(axis=1), cell.current_a, cell_voltages_v=cells_v)


def write_log(path, samples):
    columns = [samples.time_s, samples.voltage_v, samples.current_a]
    header = "time_s,voltage_v,current_a"
    np.savetxt(path, np.column_stack(columns), "%.17g", ",", header=header, comments="")
    return path


def fill_store(folder, port):
    """Returns the config file. The service has stopped, and its results are retained."""
    ratings = "".join(f"{key} = {value}\n" for key, value in RATINGS.items())
    path = folder / "cellgauge.toml"
    path.write_text(
        f'gateway = "gw"\n[broker]\nport = {port}\n'
        f'[[battery]]\nmatch = "pack"\nseries = {SERIES}\n{ratings}'
        f'[[battery]]\nmatch = "unrated"\n[[battery]]\n{ratings}'
    )
    batteries = {
        "good": life(40, start_s=UNIX_START_S),
        "worn": life(33, life_cycles=30),
        "pack": as_pack(life(6, interval_s=30.0)),
        "unrated": life(2),
        HOSTILE: life(2),
    }
    with running(load_config(path)), Peer(port, "cellgauge/v1/+/+/capacity") as peer:
        for battery, samples in batteries.items():
            send(peer, samples, battery, size=2000)
        peer.wait_for_results(4, battery=HOSTILE)  # sent last
    return path


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """The config of a filled store, with its broker still up."""
    folder = tmp_path_factory.mktemp("site")
    with any_broker(folder / "broker") as broker:
        yield fill_store(folder, broker.port)
