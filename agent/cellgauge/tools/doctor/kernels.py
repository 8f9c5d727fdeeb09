"""Whether the kernels are compiled ahead of time, and what it costs if they are not."""

from collections.abc import Iterator

from cellgauge.features.jit import cache
from cellgauge.tools.doctor.finding import Finding

COST = (
    "so numba compiles them. That about doubles the memory, and the first start needs 300 MB more "
    "and, on a small board, minutes: run `cellgauge compile`"
)


def check_kernels() -> Iterator[Finding]:
    cause = "they are not compiled ahead of time"
    if any(cache.module_files("kernels-*.so")):
        cause = "they were compiled for another version, Python or architecture"
    for file in cache.current_files():
        try:
            cache.load(file)
        except ImportError as error:
            cause = str(error)
        else:
            yield Finding("kernels", "ok", f"compiled ahead of time, in {file.parent}")
            return
    yield Finding("kernels", "warn", f"{cause}, {COST}")
