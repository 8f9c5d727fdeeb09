"""The libraries of the extra `buses`."""

import logging
from importlib.util import find_spec

from cellgauge.errors import InputError

BUS_LIBRARIES = ("can", "cantools", "pymodbus", "serial")


def require_libraries() -> None:
    """Call it before importing a module that imports them."""
    if not all(map(find_spec, BUS_LIBRARIES)):
        raise InputError("CAN and Modbus need the extra `buses`: pip install 'cellgauge[buses]'")
    for name in BUS_LIBRARIES:  # they log what they also raise, at every attempt
        logging.getLogger(name).setLevel(logging.CRITICAL)
