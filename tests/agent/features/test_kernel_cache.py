"""Kernels as numba runs them, and what a power cut can leave of its cache."""

from importlib import import_module
from pathlib import Path

import grimp
import numpy as np
import pytest

from cellgauge.features import cell_fit
from cellgauge.features.jit import KERNELS, PARTS, kernel
from cellgauge.features.jit.cache import PACKAGE, SOURCES
from cellgauge.tools.compile import WITH_KERNELS


def doubled(value: int) -> int:
    return 2 * value


def zeros_in_the_middle(content):
    third = len(content) // 3
    return content[:third] + bytes(third) + content[2 * third :]


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zero-filled": lambda content: bytes(len(content)),
    "zeros in the middle": zeros_in_the_middle,
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLGAUGE_CACHE", str(tmp_path))
    return tmp_path


def written(cache):
    return {file: file.stat().st_ino for file in cache.rglob("*.nb?")}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_once_and_that_is_said(cache, caplog, suffix, damage):
    kernel(doubled)(1)
    (file,) = cache.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert kernel(doubled)(21) == kernel(doubled)(21) == 42
    assert caplog.text.count("compiling again") == 1


def test_a_sound_cache_is_used_as_it_is(cache, caplog):
    assert kernel(doubled)(1) == 2
    before, restarted = written(cache), kernel(doubled)
    assert restarted(1) == 2
    assert len(restarted.load().stats.cache_hits) == 1
    assert len(before) == 2 and written(cache) == before and not caplog.text


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "pivots",
    [np.ones(9), np.ones((3, 3), "i8"), np.ones((3, 6))[:, ::2], read_only(np.ones((3, 3)))],
    ids=["dimensions", "type", "strides", "read-only"],
)
def test_an_array_that_machine_code_would_misread_is_refused(pivots):
    with pytest.raises(TypeError, match="pivots must be a plain, writable array of float64 in 2"):
        cell_fit.move(pivots, np.zeros(1), np.zeros(0))


def test_the_hash_covers_every_module_that_a_kernel_takes_a_name_from():
    for name in WITH_KERNELS:
        import_module(name)
    graph = grimp.build_graph("cellgauge", cache_dir=None)
    functions = [*PARTS, *(each.function for each in KERNELS)]
    own = {each.__module__ for each in functions} & graph.modules
    used = own.union(*map(graph.find_modules_directly_imported_by, own))
    hashed = {path for pattern in SOURCES for path in PACKAGE.glob(pattern)}
    assert {name for name in used if Path(import_module(name).__file__) not in hashed} == set()
