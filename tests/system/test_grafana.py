"""The dashboard asks only for what the service serves, and a real Prometheus answers it."""

import json
import re
import shutil
import subprocess
from contextlib import suppress
from datetime import date
from urllib.error import URLError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families

from cellgauge.mqtt.embedded import free_port
from cellgauge.service.lifecycle import running
from tests.support.broker import Peer, any_broker, eventually
from tests.support.paths import ROOT
from tests.support.site import UNIX_START_S, life
from tests.support.telemetry import RATINGS, send, service_config

FOLDER = ROOT / "deploy/grafana"
DASHBOARD = json.loads((FOLDER / "cellgauge.json").read_text("utf-8"))
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
TARGETS = [target for panel in PANELS for target in panel["targets"]]
VARIABLES = DASHBOARD["templating"]["list"]
SCRAPE_LABELS = {"job", "instance"}  # Prometheus adds them
METRIC = re.compile(r"\b((?:cellgauge|process)_\w+)(?:\{(.*?)\})?")


def get(url):
    with build_opener(ProxyHandler({})).open(url) as answer:
        return answer.read().decode()


def served(port):
    """Each metric's labels."""
    families = text_string_to_metric_families(get(f"http://127.0.0.1:{port}/metrics"))
    return {s.name: set(s.labels) | SCRAPE_LABELS for family in families for s in family.samples}


@pytest.fixture(scope="module")
def metrics_port(tmp_path_factory):
    """Of a service with a forecast, a warranty, a rejection, a repaired reading and a problem."""
    folder = tmp_path_factory.mktemp("grafana")
    battery = RATINGS | {"in_service": date(2021, 6, 30), "warranty_until": date(2031, 6, 30)}
    samples = life(20, start_s=UNIX_START_S)
    samples.rows["temperature_c"][5] = 6553.5
    with any_broker(folder / "broker") as broker:
        service = {"no_data_s": 1, "status_interval_s": 1}
        tables = {"metrics": {"port": free_port()}, "battery": [battery], "service": service}
        config = service_config(folder, broker.port, **tables)
        with running(config), Peer(broker.port) as peer:
            peer.publish("cellgauge/telemetry/b", b"{cut")
            send(peer, samples, size=2000)
            peer.wait_for_results(40, "capacity")
            peer.wait_for_status(lambda status: status.get("problems") and status["readings"])
            eventually(lambda: "cellgauge_problem" in served(config.metrics.port))
            yield config.metrics.port


def test_every_metric_and_label_is_served(metrics_port):
    labels_of = served(metrics_port)
    queries = [target["expr"] + target.get("legendFormat", "") for target in TARGETS]
    queries += [variable["query"] for variable in VARIABLES if variable["type"] == "query"]
    for query in queries:
        selectors = METRIC.findall(query)
        assert selectors and {name for name, _ in selectors} <= set(labels_of), query
        for name, matchers in selectors:
            assert set(re.findall(r"(\w+)=", matchers)) <= labels_of[name], query
        grouped = re.findall(r"(?:by|on) \((.*?)\)|\{\{(\w+)\}\}|, (\w+)\)$", query)
        assert set(re.findall(r"\w+", str(grouped))) <= labels_of[selectors[0][0]], query


def test_panels_fill_grafanas_grid_without_overlap_and_use_only_its_variables():
    squares = [
        (box["x"] + across, box["y"] + down)
        for box in (panel["gridPos"] for panel in DASHBOARD["panels"])
        for across in range(box["w"])
        for down in range(box["h"])
    ]
    assert len(squares) == len(set(squares)) == 24 * (max(y for _, y in squares) + 1)
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(DASHBOARD["panels"])
    used = set(re.findall(r"\$\{?([a-z]\w*)", json.dumps(DASHBOARD)))
    assert used == {variable["name"] for variable in VARIABLES}


@pytest.mark.skipif(not shutil.which("prometheus"), reason="needs Prometheus")
def test_prometheus_answers_every_query(metrics_port, tmp_path):
    job = (FOLDER / "prometheus.yml").read_text("utf-8")
    config = tmp_path / "prometheus.yml"
    config.write_text(job.replace("9464", str(metrics_port)).replace("30s", "200ms"))
    address = f"127.0.0.1:{free_port()}"

    def answer(query):
        query = re.sub(r"\$__\w+", "1m", re.sub(r"\$(instance|battery)", ".*", query))
        return json.loads(get(f"http://{address}/api/v1/query?{urlencode({'query': query})}"))

    def has_scraped_twice():
        with suppress(URLError, ConnectionError):
            return answer("count_over_time(cellgauge_batteries[1m]) > 1")["data"]["result"]

    flags = {"config.file": config, "storage.tsdb.path": tmp_path, "web.listen-address": address}
    command = ["prometheus", *(f"--{flag}={value}" for flag, value in flags.items())]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        try:
            eventually(has_scraped_twice, "Prometheus to scrape")
            answers = {each["expr"]: answer(each["expr"])["data"]["result"] for each in TARGETS}
        finally:
            server.terminate()
    assert [query for query, series in answers.items() if not series] == []
    value_of = {p["title"]: float(answers[p["targets"][0]["expr"]][0]["value"][1]) for p in PANELS}
    counts = [value_of[title] for title in ("Batteries", "Health unknown", "Gateway problems")]
    assert counts == [1, 0, 1] and 0.9 < value_of["Lowest health"] < 1.05
