"""The `cellgauge-train` command. Commands import what is heavy only when they run."""

from cellgauge.common.program import build, execute

COMMANDS = (
    "capacity", "grade", "trajectory", "evaluate", "keygen", "sign", "pack",
    "simulate", "steps", "stretch", "segment-study", "tail-study",
)  # fmt: skip


def main() -> None:
    execute(build(__name__, COMMANDS, "Train, score and sign model bundles for cellgauge."))
