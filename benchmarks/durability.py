"""The long proof that nothing is lost: `python -m benchmarks durability`. Needs Linux.

The disk is full for real if CELLGAUGE_SMALL_DISK names a small, empty file system, such as
`mount -t tmpfs -o size=32m tmpfs /mnt/small`. Otherwise a limit on file size stands in.

Simulated batteries stream through Mosquitto, once in each MQTT version, while FAULTS strike at
moments that CELLGAUGE_SEED picks. With repeats dropped by `seq`, every result must equal an
undisturbed run's. The broker is stopped with SIGTERM, since a killed Mosquitto loses what it had
confirmed. The power is never cut.
"""

import os
import tempfile
from contextlib import nullcontext
from pathlib import Path

from benchmarks.figure import Figure
from tests.support.durability import Trial

FAULTS = {
    "kill": 19,
    "kill_before_acknowledgements_arrive": 4,
    "kill_while_starting": 1,  # kills twice
    "restart_broker": 3,
    "cut_in_mid_message": 5,
    "full_disk": 1,
}


def measure() -> list[Figure]:
    seed = int(os.environ.get("CELLGAUGE_SEED", "1"))
    return [_trial("5", seed), _trial("3.1.1", seed + 1)]


def _trial(protocol: str, seed: int) -> Figure:
    faults = [name for name, count in FAULTS.items() for _ in range(count)]
    small_disk = os.environ.get("CELLGAUGE_SMALL_DISK")
    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryDirectory(dir=small_disk) if small_disk else nullcontext() as disk,
    ):
        trial = Trial(Path(folder), faults, seed=seed, cycles=100, protocol=protocol, disk=disk)
        outcome = trial.run()
    kills = sum(name.startswith("kill") for name in faults) + FAULTS["kill_while_starting"]
    same = outcome.received == outcome.expected
    return Figure(
        f"MQTT {protocol}: {kills} kill -9, {FAULTS['restart_broker']} broker restarts, "
        f"{FAULTS['cut_in_mid_message']} cut links, {'a full' if disk else 'a failing'} disk",
        f"{sum(map(len, outcome.received.values())):,} results, "
        f"{'equal' if same else 'DIFFERENT'}; "
        f"{outcome.samples_counted:,} samples; {outcome.repeats} repeats dropped by seq",
        f"undisturbed: {sum(map(len, outcome.expected.values())):,} results; "
        f"{outcome.samples_sent:,} samples",
        "equal",
        same and outcome.samples_counted == outcome.samples_sent,
    )
