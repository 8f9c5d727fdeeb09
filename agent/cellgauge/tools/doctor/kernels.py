"""Whether the kernels are compiled ahead of time, and what it costs if they are not."""

import inspect
from pathlib import Path

from cellgauge.features.jit import cache
from cellgauge.tools.doctor.finding import Finding
from cellgauge.views.summary.standing import Message

COST = (
    "so numba compiles them. That about doubles the memory, and the first start needs 300 MB more "
    "and, on a small board, minutes"
)
FIX = "run `cellgauge compile`, or the installer again"
FIX_SERVICE = "restart it. If that does not help, its CELLGAUGE_CACHE differs from this command's"


def check_kernels(status: Message | None = None) -> Finding:
    """`status` is the service's, which may have another kernel cache than this command."""
    in_service = status.get("compiled_kernels") if status and status["state"] == "online" else None
    if in_service:
        return Finding("kernels", "ok", "the service runs on those compiled ahead of time")
    module, faults = cache.find()
    if module is None:
        return Finding("kernels", "warn", f"{faults[-1] if faults else _absence()}, {COST}: {FIX}")
    folder = Path(inspect.getfile(module)).parent
    if in_service is None:
        return Finding("kernels", "ok", f"compiled ahead of time, in {folder}")
    unused = f"the service does not use those in {folder}"
    return Finding("kernels", "warn", f"{unused}, {COST}: {FIX_SERVICE}")


def _absence() -> str:
    if any(cache.module_files("*.so")):
        return "they were compiled for another version, Python or architecture, or renamed"
    return "they are not compiled ahead of time"
