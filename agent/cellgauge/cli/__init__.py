"""The `cellgauge` command. Commands import what is heavy only when they run."""

from importlib.util import find_spec

from cellgauge.cli.app import build, execute

COMMANDS = (
    "demo", "run", "replay", "analyze", "inspect", "grade", "report",
    "status", "watch", "doctor", "export", "models", "schema",
)  # fmt: skip


def main() -> None:
    present = [name for name in COMMANDS if find_spec(f"{__name__}.{name}")]
    execute(build(__name__, present, "Battery capacity, life grade and fade trajectory."))
