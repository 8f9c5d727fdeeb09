import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

import cellgauge  # noqa: F401  (first, as it turns off the usage reports of ONNX Runtime)
from tests.support.broker import MOSQUITTO, Mosquitto, Peer, any_broker
from tests.support.site import site  # noqa: F401

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a whole log takes minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real measurements, which is not part of the project."""
    folder = os.environ.get("CELLGAUGE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set CELLGAUGE_DATA to its folder")
    return Path(folder)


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
