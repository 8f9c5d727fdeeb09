import pytest

from cellgauge.cli import models
from cellgauge.models.archive import pack
from cellgauge.models.installed import InstalledBundles
from cellgauge.mqtt.topics import update_topic
from cellgauge.service.lifecycle import running
from tests.support.commands import run
from tests.support.releases import OTHER_KEY, PROFILE, PUBLIC_KEY, release
from tests.support.site import life, write_log
from tests.support.telemetry import GATEWAY, payloads, send, service_config, simulated, undisturbed

TOPIC = update_topic(PROFILE)


@pytest.fixture
def bundles(tmp_path):
    bundles = InstalledBundles(tmp_path / "state")
    bundles.install(release(tmp_path, 1), lambda _: None)
    return bundles


@pytest.fixture
def config(tmp_path, port, bundles):
    updates = {"trusted_keys": [PUBLIC_KEY]}
    return service_config(tmp_path, port, battery=[{"profile": PROFILE}], updates=updates)


def wait_for_version(peer, version):
    return peer.wait_for_status(lambda s: s.get("models") == {PROFILE: f"{PROFILE}@{version}"})


def report(status):
    return status["addons"]["model_updates"]


def test_a_push_in_mid_charge_loses_no_sample(tmp_path, config, peer):
    samples = simulated()
    with running(config):
        for number, payload in enumerate(payloads(samples, 10)):
            if number == 3:
                peer.publish(TOPIC, pack(release(tmp_path, 2)))
            peer.publish("cellgauge/telemetry/b", payload)
        expected = undisturbed(samples)
        assert peer.wait_for_results(len(expected)) == expected
        assert report(wait_for_version(peer, 2))["last"]["outcome"] == "in_use"


def test_bad_and_old_bundles_are_reported_and_change_nothing(tmp_path, config, peer):
    refused = {
        "no whole bundle archive": pack(release(tmp_path, 3))[:-30],
        "trusted_keys": pack(release(tmp_path, 3, OTHER_KEY)),
        "not newer": pack(release(tmp_path, 1)),
        "topic of": pack(release(tmp_path, 3, profile="other-cell")),
    }
    with running(config):
        peer.publish(update_topic(PROFILE, GATEWAY), pack(release(tmp_path, 2)))
        wait_for_version(peer, 2)
        for count, (words, payload) in enumerate(refused.items(), 1):
            peer.publish(TOPIC, payload)
            status = peer.wait_for_status(lambda s, count=count: report(s)["refused"] == count)
            assert words in report(status)["last"]["message"]
            assert status["models"] == {PROFILE: f"{PROFILE}@2"}


def test_a_retained_push_reaches_a_late_gateway_but_does_not_undo_a_rollback(
    tmp_path, config, port, peer, bundles
):
    (path := tmp_path / "2.zip").write_bytes(pack(release(tmp_path, 2)))
    models.push(path, broker=f"127.0.0.1:{port}")
    with running(config):
        wait_for_version(peer, 2)
        bundles.roll_back(PROFILE)
        wait_for_version(peer, 1)
    with running(config):
        status = peer.wait_for_status(lambda s: report(s)["refused"])
    assert "rolled back" in report(status)["last"]["message"]
    assert status["models"] == {PROFILE: f"{PROFILE}@1"}


def test_with_no_trusted_key_only_local_installs_count(tmp_path, port, peer, bundles):
    with running(service_config(tmp_path, port, battery=[{"profile": PROFILE}])):
        peer.publish(TOPIC, pack(release(tmp_path, 3)))
        send(peer, simulated(1))
        peer.wait_for_results(1, "charge")
        bundles.install(release(tmp_path, 2), lambda _: None)
        assert report(wait_for_version(peer, 2))["remote"] is False


def test_analyze_takes_the_installed_update_as_the_service_does(bundles, tmp_path):
    (config := tmp_path / "cellgauge.toml").write_text('state_dir = "state"\n')
    log = write_log(tmp_path / "cell.csv", life(2))
    outcome = run("analyze", log, "--profile", PROFILE, "--config", config, "--json")
    assert outcome.status == 0, outcome.err
    assert [r["nominal_ah"] for r in outcome.objects if r["kind"] == "capacity"] == [2.5] * 4
