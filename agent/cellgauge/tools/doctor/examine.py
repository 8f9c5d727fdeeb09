"""All checks, in order. One that fails stops only those that depend on it."""

from collections.abc import Callable, Iterator
from pathlib import Path

from cellgauge.config import Config, load_config
from cellgauge.config.bus import BusConfig
from cellgauge.errors import InputError
from cellgauge.sources.router import Router
from cellgauge.tools.doctor import machine
from cellgauge.tools.doctor.brokers import check_broker
from cellgauge.tools.doctor.buses import check_buses
from cellgauge.tools.doctor.finding import Finding
from cellgauge.tools.doctor.kernels import check_kernels
from cellgauge.tools.doctor.listening import listen
from cellgauge.views.words import count


def examine(
    path: Path | None, listen_s: float, show_progress: Callable[[float], None] = lambda share: None
) -> Iterator[Finding]:
    try:
        config = load_config(path)
        Router(config.source)  # a source may need an extra that is not installed
    except InputError as error:
        yield Finding("config", "fail", str(error))
        yield Finding("the rest", "skip", "correct the config, and run this again")
        return
    yield _describe(path, config)
    yield from machine.check_clock(config)
    yield from machine.check_disk(config)
    yield from machine.check_store(config)
    yield check_kernels(machine.stored_status(config.state_dir))
    bundles = yield from machine.check_bundles(config)
    reached = yield from check_broker(config, "broker")
    if config.results_broker:
        yield from check_broker(config, "results_broker")
    heard = None
    if reached and listen_s:
        heard = yield from listen(config, bundles, listen_s, show_progress)
    else:
        yield Finding("telemetry", "skip", "--listen is 0" if reached else "it needs the broker")
    if config.bus:
        yield from check_buses(config, bundles, heard, listen_s, show_progress)


def examine_bus(
    bus: BusConfig, listen_s: float, show_progress: Callable[[float], None]
) -> Iterator[Finding]:
    """One bus alone, before there is a config or a broker."""
    return check_buses(Config(bus=[bus]), {}, None, listen_s, show_progress)


def _describe(path: Path | None, config: Config) -> Finding:
    if path is None:
        message = "none was given, so the defaults are checked: give --config, or CELLGAUGE_CONFIG"
        return Finding("config", "warn", message)
    if not config.battery:
        message = f"{path} rates no battery, so there is no capacity: add a table such as this"
        return Finding("config", "warn", message, machine.RATINGS_EXAMPLE)
    tables = count(len(config.battery), "[[battery]] table")
    return Finding("config", "ok", f"{path}: gateway {config.gateway}, {tables}")
