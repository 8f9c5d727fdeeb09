"""Let go of the compiler once the kernels are ready."""

import ctypes
import mmap
import sys
from contextlib import suppress
from pathlib import Path

COMPILER = "libllvmlite"


def release_compiler() -> None:
    """Take LLVM's machine code, which the service never runs again, out of the resident set.

    The pages are unchanged copies of a file: the system may reuse them first, and would load one
    again if it were touched.
    """
    if sys.platform != "linux":
        return
    with suppress(OSError):
        for line in Path("/proc/self/maps").read_text(errors="replace").splitlines():
            addresses, permissions, *_ = line.split()
            if permissions == "r-xp" and COMPILER in line:
                start, end = (int(address, 16) for address in addresses.split("-"))
                size = ctypes.c_size_t(end - start)
                ctypes.CDLL(None).madvise(ctypes.c_void_p(start), size, mmap.MADV_DONTNEED)
