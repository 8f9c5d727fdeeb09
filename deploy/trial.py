"""What install.sh asks of a new environment, as the service's user, before it puts it to use.

The argument lists the extras that were asked for. It takes no lock, so the service may be running.
"""

import os
import sys
from importlib.metadata import metadata
from pathlib import Path

from cellgauge.config import load_config
from cellgauge.errors import InputError
from cellgauge.models.bundle import ANY_CELL, shipped_bundle
from cellgauge.monitor import warm_up
from cellgauge.service.profiles import Profiles


def check_extras(wanted: list[str]) -> None:
    """pip only warns of an extra that does not exist."""
    known = metadata("cellgauge").get_all("Provides-Extra") or []
    for extra in wanted:
        if extra not in known:
            raise InputError(f"there is no extra {extra!r}: --extras takes {', '.join(known)}")


def main() -> None:
    try:
        check_extras(sys.argv[1].replace(",", " ").split())
        Profiles(load_config(Path(os.environ["CELLGAUGE_CONFIG"])))  # runs the self-tests
        shipped_bundle(ANY_CELL).self_test()  # the service would not until its first forecast
    except InputError as error:
        sys.exit(f"error: {error}")
    warm_up()  # fills numba's cache, if there is no compiled module


if __name__ == "__main__":
    main()
