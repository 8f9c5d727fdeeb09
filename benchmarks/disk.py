"""What the service writes to its disk, on simulated telemetry. Needs Linux."""

from benchmarks.figure import Figure
from benchmarks.load import bench, interleaved, singles
from cellgauge.config.service import ServiceConfig, StorageConfig
from cellgauge.units import DAY_S
from tests.support.telemetry import simulated


def measure() -> list[Figure]:
    return [bytes_a_day("5"), bytes_a_day("3.1.1", duration_s=1200)]


def bytes_a_day(protocol: str, duration_s: int = 3600, speed: float = 60) -> Figure:
    """Samples, commits and status all run `speed` times faster. Each commit is synced."""
    more = (
        f'profile = "demo"\n'
        f"[storage]\ncommit_interval_s = {StorageConfig().commit_interval_s / speed}\n"
        f"[service]\nstatus_interval_s = {ServiceConfig().status_interval_s / speed}"
    )
    stream = list(interleaved(singles(simulated(2, interval_s=1)), 16, duration_s))
    with bench(protocol, more) as rig:
        before = rig.agent.io_counters().write_bytes
        rig.firehose.send_paced(stream, per_s=16 * speed)
        rig.drain()
        written_mb = (rig.agent.io_counters().write_bytes - before) / 1e6 * DAY_S / duration_s
    sent_mb = sum(len(payload) for _, payload in stream) / 1e6 * DAY_S / duration_s
    return Figure(
        f"Written to disk by 16 batteries at 1 Hz, MQTT {protocol}",
        f"{written_mb:.0f} MB a day",
        f"their JSON: {sent_mb:.0f} MB",
        "250 MB",
        0 < written_mb <= 250,
    )
