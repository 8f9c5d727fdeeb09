"""From a site's logs to its own model on a gateway, by docs/operate/profiles.md.

The cells are simulated and the training is brief: this shows that the steps fit, not accuracy.
"""

from itertools import islice

import pytest

from cellgauge.config import load_config
from cellgauge.samples import Samples
from cellgauge.service.lifecycle import running
from cellgauge.simulator import SimulatedLife
from tests.support.broker import Peer, any_broker
from tests.support.commands import RATED, run
from tests.support.site import life, write_log
from tests.support.telemetry import send

trainer = pytest.importorskip("cellgauge_trainer.cli").main


def succeed(*arguments, **options):
    outcome = run(*arguments, **options)
    assert outcome.status == 0, outcome.err
    return outcome


def test_a_site_gets_capacity_from_partial_charges_with_its_own_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logs = [write_log(f"cell{n}.csv", life(40, 40, seed=n, interval_s=30.0)) for n in range(4)]
    logs.append(write_log("field.csv", life(20, 40, seed=4, interval_s=30.0, full_cycles=0)))
    exported = succeed("export", "dataset", *logs, *RATED, "--chemistry", "simulated", "-o", "data")
    assert "cell0: 40 charges, 40 labelled" in exported.out
    assert "field: 20 charges, 0 labelled" in exported.out

    succeed("capacity", "data", "-o", "my-cell", "--effort", 0.03, "--jobs", 1, main=trainer)
    scored = succeed("evaluate", "my-cell", "data", "--json", "--jobs", 1, main=trainer)
    assert scored.objects[0]["cells"] == ["cell2"]
    succeed("keygen", "fleet", main=trainer)
    succeed("sign", "my-cell", "--key", "fleet.key", main=trainer)
    succeed("pack", "my-cell", main=trainer)

    cycles = list(islice(SimulatedLife(9, 40).run(full_cycles=0), 36))[-6:]  # never full or empty
    (config := tmp_path / "gateway/cellgauge.toml").parent.mkdir()
    with any_broker(tmp_path / "broker") as broker:
        config.write_text(
            f'[broker]\nport = {broker.port}\n[updates]\ntrusted_keys = ["../fleet.pub"]\n'
            '[[battery]]\nprofile = "my-cell"\n'
        )
        succeed("models", "install", "my-cell-1.zip", "--config", config)
        with running(load_config(config)), Peer(broker.port) as peer:
            send(peer, Samples.join([cycle.samples for cycle in cycles]), size=1000)
            capacity = peer.wait_for_results(len(cycles), "capacity")[-1]
    assert (capacity["status"], capacity["model"]) == ("ok", "my-cell@1")
    assert "counted" not in capacity["method"]
    # Nominal is 13% off, and the mean of the labels 6%.
    assert capacity["capacity_ah"] == pytest.approx(cycles[-1].capacity_ah, rel=0.03)
