import random

import pytest

from cellgauge.errors import BundleError
from cellgauge.mqtt.parts import MARK, Assembly, read_part, split

OLD, NEW = (random.Random(seed).randbytes(1000) for seed in (1, 2))


def parts_of(payload):
    return [read_part(message) for message in split(payload, 300)]


def test_parts_keep_their_size_and_join_in_any_order_despite_repeats():
    assert max(map(len, split(NEW, 300))) == 300
    first, second, third, last = parts_of(NEW)
    assembly = Assembly(1)
    joined = [assembly.add(part) for part in (last, first, second, first, second, third)]
    assert joined == [None] * 5 + [NEW]


def test_the_parts_of_two_pushes_are_never_mixed():
    old, new, assembly = parts_of(OLD), parts_of(NEW), Assembly(1)
    for part in (old[0], old[1], new[2], new[0], old[2], new[1], old[3]):
        assert assembly.add(part) is None
    assert assembly.next_missing == 3
    assert assembly.add(new[3]) == NEW


def test_a_changed_part_is_refused():
    *sound, last = parts_of(NEW)
    assembly = Assembly(1)
    for part in sound:
        assembly.add(part)
    with pytest.raises(BundleError, match="do not add up"):
        assembly.add(last._replace(content=b"other"))


def test_no_more_than_the_limit_is_held():
    assembly = Assembly(max_mb=400e-6)
    assembly.add(parts_of(NEW)[0])
    with pytest.raises(BundleError, match="max_bundle_mb"):
        assembly.add(parts_of(NEW)[1])
    assert assembly.next_missing is None


@pytest.mark.parametrize("message", [MARK, MARK + bytes(40), MARK + b"\xff" * 40])
def test_a_damaged_header_is_refused(message):
    with pytest.raises(BundleError, match="damaged"):
        read_part(message)
