"""Log files, recognised by content, as Samples.

A file is opened as tables (containers), in which a header is sought (header, vendors). Shapes
that a column map cannot describe have a module each (device_rows, entities, icharger), and free
names are paired into devices (entity_names, pairing). First passes settle the unit of time
(timescale) and the sign of the current (sign). Blocks of cells then become Samples (columns,
converter), whose time is made to run forward (zones, clock).

The names below load on first use, so that a command's flags can be built without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cellgauge.sources.logs.options import LogOptions

if TYPE_CHECKING:
    from cellgauge.sources.logs.bdf import write_bdf
    from cellgauge.sources.logs.log import Log, open_log, read_log
    from cellgauge.sources.logs.small_table import read_table

__all__ = ["Log", "LogOptions", "open_log", "read_log", "read_table", "write_bdf"]

_MODULES = {
    "Log": "log",
    "open_log": "log",
    "read_log": "log",
    "read_table": "small_table",
    "write_bdf": "bdf",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
