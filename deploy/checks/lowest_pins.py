"""Prints each dependency pinned to its lower bound, so that a bound that cannot be met fails.

    python lowest_pins.py EXTRA,EXTRA

A resolver's "lowest" would pass over such a bound, and take the next version that fits.
"""

import re
import sys
import tomllib
from pathlib import Path


def pin(requirement: str) -> str:
    if not (bound := re.match(r"([\w.-]+).*?>= *([\w.]+)", requirement)):
        sys.exit(f"pyproject.toml gives {requirement} no lower bound: add one with >=")
    return "==".join(bound.groups())


def main(extras: list[str]) -> None:
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    requirements = project["dependencies"]
    for extra in extras:
        requirements += project["optional-dependencies"][extra]
    print(*map(pin, requirements), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1].split(","))
