"""Python's garbage collector, tuned for a command that loads much and ends soon."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

NEW_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextmanager
def rare_collections() -> Iterator[None]:
    """The imports make some hundred thousand objects, and none of them is garbage.

    By default Python walks them again and again, and once more at exit.
    """
    usual = gc.get_threshold()
    gc.set_threshold(NEW_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.freeze()  # with the next line, this makes them old, or they would be walked at once
        gc.unfreeze()
        gc.set_threshold(*usual)
