import pytest

from tests.support.broker import MOSQUITTO, Mosquitto, Peer, any_broker


@pytest.fixture
def port(tmp_path):
    with any_broker(tmp_path / "broker") as config:
        yield config.port


@pytest.fixture
def peer(port):
    with Peer(port) as peer:
        yield peer


@pytest.fixture
def mosquitto(tmp_path):
    """Starts a Mosquitto with the given settings."""
    if not MOSQUITTO:
        pytest.skip("needs Mosquitto")
    brokers = []

    def start(**settings):
        brokers.append(Mosquitto(tmp_path / f"mosquitto{len(brokers)}", **settings))
        brokers[-1].start()
        return brokers[-1]

    yield start
    for broker in brokers:
        broker.stop()
