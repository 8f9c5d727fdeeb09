"""The `cellgauge` command. Commands import what is heavy only when they run."""

from cellgauge.common.program import build, execute

COMMANDS = (
    "demo", "setup", "run", "replay", "analyze", "inspect", "grade", "report", "learn",
    "status", "watch", "doctor", "export", "models", "schema",
)  # fmt: skip


def main() -> None:
    execute(build(__name__, COMMANDS, "Battery capacity, life grade and fade trajectory."))
