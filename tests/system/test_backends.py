"""What a backend meets: the schemas, Home Assistant's discovery and the example."""

import json
import re
import subprocess
import sys

import pytest
from jinja2 import StrictUndefined, Template
from jsonschema import Draft202012Validator

from cellgauge.cli import schema
from cellgauge.config import Config
from cellgauge.errors import InputError
from cellgauge.results import KINDS, AlertResult, GradeResult
from cellgauge.results.schema import schemas
from cellgauge.results.status import Status
from cellgauge.service.addons.home_assistant import SENSORS, Discovery, discovery_messages
from cellgauge.service.lifecycle import running
from tests.support.broker import Peer, any_broker, eventually
from tests.support.paths import ROOT
from tests.support.telemetry import send, service_config, simulated

EXAMPLE = ROOT / "examples" / "subscriber.py"
CONFIGS = "homeassistant/sensor/+/+/config"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A service that has seen more than a day of one battery."""
    folder = tmp_path_factory.mktemp("site")
    with any_broker(folder / "broker") as broker:
        config = service_config(folder, broker.port, home_assistant={})
        with Peer(broker.port, "cellgauge/v1/#", CONFIGS) as peer, running(config):
            send(peer, simulated(cycles=12), size=500)
            peer.wait_for(lambda: len(peer.results("charge")) == 12, "every charge")
            yield peer, broker.port


def render(template, message):
    return Template(template, undefined=StrictUndefined).render(value_json=message)


def test_everything_published_fits_its_schema(site):
    peer, _ = site
    validators = {kind: Draft202012Validator(found) for kind, found in schemas().items()}
    assert validators.keys() == {*KINDS, "status"}
    assert {"charge", "rest", "capacity", "trajectory", "usage"} <= {
        result["kind"] for result in peer.results()
    }
    will = Status(state="offline", gateway="gw", version="1", schema=1)
    others = [AlertResult(time_s=0, code="c", message="m"), GradeResult(time_s=0, status="unknown")]
    messages = peer.results() + peer.statuses() + [will.model_dump(exclude_unset=True)]
    for message in messages + [result.model_dump() for result in others]:
        validators[message.get("kind", "status")].validate(message)
    capacity = peer.results("capacity")[-1]
    assert not validators["capacity"].is_valid(capacity | {"capacity_ah": "2.5"})
    assert not validators["charge"].is_valid(capacity)


def test_the_schema_command_prints_one_and_writes_all(tmp_path, capsys):
    schema.command("capacity")
    printed = json.loads(capsys.readouterr().out)
    schema.command(output=tmp_path)
    assert json.loads((tmp_path / "capacity.schema.json").read_text()) == printed
    for kind in (*KINDS, "status"):
        Draft202012Validator.check_schema(
            json.loads((tmp_path / f"{kind}.schema.json").read_text())
        )
    with pytest.raises(InputError, match="choose from"):
        schema.command("health")


def test_each_discovered_sensor_reads_the_result_that_it_points_to(site):
    peer, _ = site
    shown = {}
    for sensor in peer.received(CONFIGS):
        shown[sensor["name"]] = render(
            sensor["value_template"], peer.received(sensor["state_topic"])[-1]
        )
        status = peer.received(sensor["availability_topic"])[-1]
        assert render(sensor["availability_template"], status) == "online"
    capacity = peer.results("capacity")[-1]
    assert float(shown["Capacity"]) == capacity["capacity_ah"]
    assert float(shown["State of health"]) == pytest.approx(100 * capacity["soh"], abs=1e-3)


def test_sensors_are_announced_again_when_home_assistant_restarts(site):
    peer, _ = site
    before = len(peer.received(CONFIGS))
    peer.publish("homeassistant/status", "online")
    peer.wait_for(lambda: len(peer.received(CONFIGS)) >= 2 * before > 0, "the sensors again")


@pytest.mark.parametrize("kind", sorted({sensor.kind for sensor in SENSORS}))
def test_what_is_unknown_shows_as_unknown(kind):
    nulls = dict.fromkeys(KINDS[kind].model_fields) | {"active": True}
    for _, payload in discovery_messages("ha", "gw", "b", kind):
        assert render(json.loads(payload)["value_template"], nulls) == "None"


def test_any_battery_id_gives_its_own_valid_topic():
    batteries = ("a.b", "a b", "a_b", "{{ ü }}")
    topics = {next(discovery_messages("ha", "gw", battery, "grade"))[0] for battery in batteries}
    assert len(topics) == len(batteries)
    assert all(re.fullmatch(r"ha/sensor/[\w-]+/grade/config", t, re.ASCII) for t in topics)


def test_home_assistant_with_messagepack_is_refused():
    with pytest.raises(InputError, match=r"service\.format"):
        Discovery(Config(home_assistant={}, service={"format": "msgpack"}))


def test_the_example_prints_the_latest_capacity(site, tmp_path):
    peer, port = site
    output = tmp_path / "printed"
    with output.open("w") as file:
        example = subprocess.Popen([sys.executable, EXAMPLE, "127.0.0.1", str(port)], stdout=file)
    try:
        printed = eventually(output.read_text, "the example to print")
    finally:
        example.terminate()
        example.wait()
    assert printed.startswith(f"gw/b: {peer.results('capacity')[-1]['capacity_ah']:.2f} Ah (")
