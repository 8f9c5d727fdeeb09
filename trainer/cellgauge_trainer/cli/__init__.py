"""The `cellgauge-train` command. Commands import what is heavy only when they run."""

import pkgutil

from cellgauge.cli.app import build, execute


def main() -> None:
    present = [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__)]
    present = [name for name in present if name != "options"]
    execute(build(__name__, present, "Train, score and sign model bundles for cellgauge."))
