"""Prometheus metrics: the status, and each battery's latest capacity."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from cellgauge.config.service import MetricsConfig
from cellgauge.errors import InputError
from cellgauge.results import CapacityResult, Result
from cellgauge.results.status import Status
from cellgauge.service.addon import Addon
from cellgauge.service.reader import StateReader

if TYPE_CHECKING:
    from cellgauge.service.service import Service

PER_BATTERY = {
    "capacity_ah": "Latest capacity.",
    "soh": "Latest capacity as a share of nominal.",
    "cycles": "Age in cycles.",
}


class Metrics(Addon):
    """`collect` runs in the web server's threads, and reads only what is swapped whole."""

    def __init__(self, config: MetricsConfig) -> None:
        self._config = config
        self._status: Status | None = None
        self._capacities: dict[str, dict[str, Any]] = {}

    def start(self, service: Service) -> None:
        with StateReader(service.config.state_dir) as state:
            for battery, latest in state.latest(kinds=["capacity"]).items():
                self._capacities[battery] = {key: latest["capacity"][key] for key in PER_BATTERY}
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        host, port = self._config.host, self._config.port
        try:
            self._server, _ = start_http_server(port, host, registry)
        except (OSError, ValueError) as error:
            raise InputError(f"metrics: cannot listen on {host}:{port} ({error})") from error

    def stop(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def on_status(self, status: Status) -> None:
        self._status = status

    def on_result(self, result: Result) -> None:
        if isinstance(result, CapacityResult):
            self._capacities[result.battery] = {key: getattr(result, key) for key in PER_BATTERY}

    def collect(self) -> Iterator[Metric]:
        if status := self._status:
            yield from _gateway_metrics(status)
        capacities = self._capacities.copy()
        for key, meaning in PER_BATTERY.items():
            known = {name: own[key] for name, own in capacities.items() if own[key] is not None}
            yield _labelled(GaugeMetricFamily, f"battery_{key}", meaning, "battery", known)


def _gateway_metrics(status: Status) -> Iterator[Metric]:
    for key, count in status.counters.items():
        yield CounterMetricFamily(f"cellgauge_{key}", f"counters.{key} of the status.", count)
    for key, counts in (("rejections", status.rejected), ("readings", status.readings)):
        yield _labelled(CounterMetricFamily, key, "Counted by cause.", "cause", counts)
    problems = {problem.code: 1 for problem in status.problems}
    yield _labelled(GaugeMetricFamily, "problem", "1 while it lasts.", "code", problems)
    for key, meaning, value in (
        ("batteries", "Batteries known.", status.batteries),
        ("outbox_results", "Results that the broker has yet to confirm.", status.outbox),
        ("last_sample_timestamp_seconds", "Arrival of the latest sample.", status.last_sample_s),
    ):
        if value is not None:
            yield GaugeMetricFamily(f"cellgauge_{key}", meaning, value)


def _labelled(family: Any, name: str, meaning: str, label: str, values: dict[str, Any]) -> Metric:
    metric = family(f"cellgauge_{name}", meaning, labels=[label])
    for key, value in values.items():
        metric.add_metric([key], value)
    return metric
