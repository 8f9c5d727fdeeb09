"""Commands on a broker that makes the username the client id, as deploy/'s fleet.conf does."""

import pytest

from cellgauge.config.broker import BrokerConfig
from cellgauge.models.archive import pack
from cellgauge.mqtt import tap as tap_module
from cellgauge.mqtt.client import SessionInUse
from cellgauge.mqtt.tap import Tap
from tests.support.broker import Peer, eventually
from tests.support.commands import run
from tests.support.releases import release
from tests.support.site import life, write_log
from tests.support.telemetry import service_toml

NEWS = "cellgauge/v1/gw/b/alert"
QUEUED = [{"n": n} for n in range(50)]

pytestmark = pytest.mark.parametrize("protocol", ["5", "3.1.1"])


@pytest.fixture
def port(mosquitto):
    return mosquitto(use_username_as_clientid="true", set_tcp_nodelay="true").port


def client(port, name, *topics, **options):
    return Peer(port, *topics, configure=lambda paho: paho.username_pw_set(name), **options)


def backend(port):
    return client(port, "backend", NEWS, client_id="any")


def publish(port, messages):
    with client(port, "gateway", "nothing") as gateway:
        for message in messages:
            gateway.publish(NEWS, message)
        gateway.flush()


def test_no_command_costs_the_owner_of_a_login_its_queue(tmp_path, port, protocol):
    config, bundle = tmp_path / "cellgauge.toml", tmp_path / "bundle.zip"
    config.write_text(service_toml(port, f'username = "backend"\nprotocol = "{protocol}"'))
    bundle.write_bytes(pack(release(tmp_path, 1)))
    log = write_log(tmp_path / "log.csv", life(1))
    with backend(port):
        pass
    publish(port, QUEUED)
    for command in (
        ("watch", "--seconds", 0.2),
        ("replay", log, "--battery", "b"),
        ("models", "push", bundle),
    ):
        outcome = run(*command, "--config", config)
        assert outcome.status == 2 and "certificate of its own" in outcome.err
    assert "certificate of its own" in run("doctor", "--listen", 0.2, "--config", config).text
    publish(port, [{"n": "later"}])
    with backend(port) as returned:
        returned.wait_for(lambda: {"n": "later"} in returned.received())
        assert returned.received() == [*QUEUED, {"n": "later"}]


def test_a_login_of_its_own_works_again_and_again(port, protocol):
    for _ in range(2):
        with Tap(BrokerConfig(port=port, username="viewer", protocol=protocol), [NEWS]) as tap:
            publish(port, QUEUED[:1])
            assert eventually(lambda: list(tap.take(0.05)))[0].topic == NEWS


def test_a_tap_gives_way_to_an_owner_that_comes_later(port, protocol, monkeypatch):
    monkeypatch.setattr(tap_module, "TAP_FIRST_RETRY_S", 0.2)
    with Tap(BrokerConfig(port=port, username="backend", protocol=protocol), ["other"]) as tap:
        with backend(port):
            pass
        with pytest.raises(SessionInUse):
            list(tap.take(60))
    publish(port, QUEUED)
    with backend(port) as returned:
        returned.wait_for(lambda: returned.received() == QUEUED)
