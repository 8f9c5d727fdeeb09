"""The types that a kernel takes and returns, read from its annotations."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, get_type_hints

import numpy as np


class Array(NamedTuple):
    """For `Annotated`. With no dimensions it is a single record."""

    dtype: np.dtype[Any]
    dimensions: int = 1

    def __str__(self) -> str:
        return f"a plain, writable array of {self.dtype} in {self.dimensions} dimensions"


class Signature:
    def __init__(self, arguments: dict[str, Any], result: Any) -> None:
        """Each type is an `Array`, or one of Python's numbers, or a tuple of those."""
        self.arguments, self.result = arguments, result
        self._arrays = [
            (index, *kind) for index, kind in enumerate(arguments.values()) if type(kind) is Array
        ]

    def check(self, values: Sequence[Any]) -> None:
        """Machine code that was built ahead would misread any other array, and not notice."""
        for index, dtype, dimensions in self._arrays:
            value = values[index]
            is_plain = value.ndim == dimensions and (value.flags.carray or not dimensions)
            if not is_plain or (value.dtype is not dtype and value.dtype != dtype):
                name, kind = list(self.arguments.items())[index]
                raise TypeError(f"{name} must be {kind}")


def signature_of(function: Callable[..., Any]) -> Signature:
    hints = get_type_hints(function, include_extras=True)
    kinds = {name: getattr(hint, "__metadata__", [hint])[0] for name, hint in hints.items()}
    result = kinds.pop("return")
    return Signature(kinds, result)
