import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

import cellgauge  # noqa: F401  (first, as it turns off the usage reports of ONNX Runtime)
from tests.support.broker import Peer, any_broker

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
