"""Battery capacity, life grade and fade trajectory from charger telemetry.

The names below load on first use, so that importing the package costs nothing.
"""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from cellgauge.moved import Forwarder
from cellgauge.version import __version__ as __version__

if TYPE_CHECKING:
    from cellgauge.analysis.api import Analysis, analyze, analyze_log
    from cellgauge.errors import InputError

# ONNX Runtime reports usage to its maker, unless this is set before it loads.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
sys.meta_path.insert(0, Forwarder())

__all__ = ["Analysis", "InputError", "analyze", "analyze_log"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "errors" if name == "InputError" else "analysis.api"
    return getattr(import_module(f"{__name__}.{module}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
