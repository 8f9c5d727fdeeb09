import pytest

from tests.support.broker import MOSQUITTO, Mosquitto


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
