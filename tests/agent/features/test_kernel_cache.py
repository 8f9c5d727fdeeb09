"""What a power cut can leave of numba's cache."""

import pytest

from cellgauge.features.jit import kernel


def doubled(value):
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


def test_a_sound_cache_is_used_as_it_is_for_every_type_of_argument(cache, caplog):
    first = kernel(doubled)
    assert (first(1), first(1.5)) == (2, 3.0)
    before, restarted = written(cache), kernel(doubled)
    assert (restarted(1), restarted(1.5)) == (2, 3.0)
    assert len(restarted.stats.cache_hits) == 2
    assert len(before) == 3 and written(cache) == before and not caplog.text
