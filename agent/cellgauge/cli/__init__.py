"""The `cellgauge` command. Commands import what is heavy only when they run."""

from cellgauge.common import program

COMMANDS = (
    "demo", "setup", "run", "bridge", "replay", "analyze", "inspect", "grade", "report", "learn",
    "status", "watch", "battery", "doctor", "export", "models", "schema", "compile",
)  # fmt: skip


def main() -> None:
    program.run(__name__, COMMANDS, "Battery capacity, life grade and fade trajectory.")
