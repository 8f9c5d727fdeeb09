"""The kernel cache, and the compiled module in it.

Kernels call each other across files, so all that is cached is named after one hash of all their
sources. The module's name also holds a checksum of those sources and its own bytes. So the one
file can be copied to another machine, and is never loaded if it is stale or damaged.
"""

import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

log = logging.getLogger(__name__)

MODULE = "cellgauge_kernels"
SUFFIX = EXTENSION_SUFFIXES[0]  # it names the version of Python and the architecture
INSTALLED = Path(sys.prefix, "share", "cellgauge")  # for all users, by the installer or the image
PACKAGE = Path(__file__).parents[2]
SOURCES = (
    "features/*.py",
    "features/jit/*.py",
    "config/battery.py",
    "direction.py",
    "gaps.py",
    "results/charge.py",
    "samples.py",
    "simulator/chemistry.py",
    "simulator/circuit.py",
    "simulator/steps.py",
    "units.py",
)


def folders() -> list[Path]:
    """The kernel cache, and after it the folders that serve if that cannot be written."""
    named = [os.environ.get(name) for name in ("CELLGAUGE_CACHE", "NUMBA_CACHE_DIR")]
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if user_cache.is_absolute():
        named.append(str(user_cache / "cellgauge"))
    return [Path(name) for name in named if name]


def writable_folder() -> Path | None:
    """None on a read-only system with no home."""
    for folder in folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


@cache
def stem() -> str:
    """What the name of everything that is cached for these sources begins with."""
    digest = hashlib.sha256()
    for path in sorted(path for pattern in SOURCES for path in PACKAGE.glob(pattern)):
        digest.update(path.read_bytes())
    return f"kernels-{digest.hexdigest()[:12]}"


def file_name(machine_code: bytes) -> str:
    checksum = hashlib.sha256(f"{stem()}{SUFFIX}".encode() + machine_code).hexdigest()
    return f"{stem()}-{checksum[:16]}{SUFFIX}"


def module_files(pattern: str) -> Iterator[Path]:
    for folder in (*folders()[:1], INSTALLED):
        if os.access(folder, os.R_OK | os.X_OK):
            yield from sorted(folder.glob(pattern))


def current_files() -> Iterator[Path]:
    """The modules for these sources, this Python and this architecture, sound or not."""
    return module_files(f"{stem()}-*{SUFFIX}")


def load(file: Path) -> ModuleType:
    """Raises ImportError with the cause."""
    try:
        is_sound = file.name == file_name(file.read_bytes())
    except OSError as error:
        raise ImportError(f"{file} cannot be read ({error.strerror})") from error
    if not is_sound:
        raise ImportError(f"{file} is damaged")
    spec = spec_from_file_location(MODULE, file.absolute())
    assert spec and spec.loader  # its suffix is that of an extension module
    try:
        module = module_from_spec(spec)
        spec.loader.exec_module(module)
    except ImportError as error:  # as when it was built for a newer C library
        raise ImportError(f"{file} does not load on this machine ({error})") from error
    return module


def find() -> tuple[ModuleType | None, list[str]]:
    """The first current module that loads, and what is wrong with each one before it."""
    faults: list[str] = []
    for file in current_files():
        try:
            return load(file), faults
        except ImportError as error:
            faults.append(str(error))
    return None, faults


@cache
def compiled_module() -> ModuleType | None:
    module, faults = find()
    for fault in faults:
        log.warning("%s, so it is not used: run `cellgauge compile`", fault)
    return module
