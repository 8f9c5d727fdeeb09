"""Builds all kernels into one extension module, which runs without numba."""

import inspect
import sysconfig
import tempfile
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

from cellgauge.common.output import new_file, sync
from cellgauge.errors import InputError
from cellgauge.features.jit import KERNELS, PARTS, cache

WITH_KERNELS = ("cellgauge.monitor", "cellgauge.simulator")
INSTALL_TOOLS = "on Debian, `sudo apt-get install g++ python3-dev`"


class CannotCompile(Exception):
    """This machine lacks something. The kernels still compile at first use."""


def sound_module() -> Path | None:
    module, _ = cache.find()
    return Path(inspect.getfile(module)) if module else None


def build_module() -> Path:
    """It appears in the kernel cache whole or not at all, and replaces any that do not load."""
    folder = cache.writable_folder()
    if folder is None or folder != cache.folders()[0]:
        raise InputError("cannot write to the kernel cache: set CELLGAUGE_CACHE to another folder")
    machine_code = _machine_code()
    file = folder / cache.file_name(machine_code)
    with new_file(file) as draft:
        draft.write_bytes(machine_code)
        sync(draft)
    for other in cache.current_files():
        if other.parent == folder and other != file:
            other.unlink(missing_ok=True)
    sync(folder)
    try:
        cache.load(file)
    except ImportError as error:
        file.unlink()
        raise CannotCompile(str(error)) from error
    return file


def _machine_code() -> bytes:
    builder = _builder()
    from setuptools.errors import CCompilerError

    from cellgauge.features.jit import compiler

    for name in WITH_KERNELS:
        import_module(name)
    for kernel in KERNELS:
        signature, function = compiler.for_export(kernel.function, kernel.signature, PARTS)
        builder.export(kernel.name, signature)(function)
    with tempfile.TemporaryDirectory() as folder:
        builder.output_dir = folder
        try:
            builder.compile()
        except CCompilerError as error:
            raise CannotCompile(f"the C compiler failed ({error})") from error
        return Path(folder, builder.output_file).read_bytes()


def _builder() -> Any:
    """It aims at no particular processor, so that the module runs on all of this architecture."""
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise CannotCompile(f"Python's headers are missing: {INSTALL_TOOLS}")
    try:
        with warnings.catch_warnings(action="ignore"):  # that it is to be replaced
            from numba.pycc import CC
    except ImportError as error:
        raise CannotCompile(f"this numba cannot compile ahead of time ({error})") from error
    try:
        return CC(cache.MODULE)
    except RuntimeError as error:
        raise CannotCompile(f"there is no working C and C++ compiler: {INSTALL_TOOLS}") from error
