"""The `cellgauge-train` command. Commands import what is heavy only when they run."""

from cellgauge.common import program

COMMANDS = (
    "capacity", "grade", "trajectory", "evaluate", "keygen", "sign", "pack",
    "simulate", "steps", "stretch", "segment-study", "tail-study",
)  # fmt: skip


def main() -> None:
    try:
        program.run(__name__, COMMANDS, "Train, score and sign model bundles for cellgauge.")
    except ModuleNotFoundError as error:
        program.fail(f"training needs {error.name}: install cellgauge with the extra `trainer`")
