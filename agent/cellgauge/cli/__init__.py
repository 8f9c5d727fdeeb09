"""The `cellgauge` command. Commands import what is heavy only when they run."""

import os

from cellgauge.common import program

COMMANDS = (
    "demo", "setup", "run", "bridge", "replay", "analyze", "inspect", "grade", "report", "learn",
    "status", "watch", "battery", "doctor", "export", "models", "schema", "compile",
)  # fmt: skip


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are too small for threads
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # the search reads every package
    program.run(__name__, COMMANDS, "Battery capacity, life grade and fade trajectory.")
