"""How kernels are declared, and where their machine code comes from.

A `kernel` is called from Python, and its annotations are its one signature. A `part` is called
only by kernels. Both are plain functions until the first call. That takes the machine code from
the module that `cellgauge compile` built, and only without one is numba imported to make it.
"""

from collections.abc import Callable
from functools import update_wrapper
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from cellgauge.features.jit import cache
from cellgauge.features.jit.signature import Array, Signature, signature_of

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one element of a structured array: in a kernel, its fields are attributes
Records = NDArray[np.void]
Vector = Annotated[NDArray[np.float64], Array(np.dtype("f8"))]
Matrix = Annotated[NDArray[np.float64], Array(np.dtype("f8"), dimensions=2)]

PARTS: list[Callable[..., Any]] = []
KERNELS: list["Kernel"] = []


def record(**fields: Any) -> np.dtype[np.void]:
    """A structured dtype. A field is a type, or a type and a length."""
    return np.dtype(list(fields.items()), align=True)


def part(function: Function) -> Function:
    PARTS.append(function)
    return function


def kernel(function: Function) -> Function:
    KERNELS.append(Kernel(function))
    return cast(Function, KERNELS[-1])


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.function = function
        self.name = f"{function.__module__}.{function.__name__}".replace(".", "_")
        self.signature: Signature = signature_of(function)
        self._machine_code: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        self.signature.check(arguments)
        return (self._machine_code or self.load())(*arguments)

    def load(self) -> Callable[..., Any]:
        self._machine_code = self._machine_code or self._built_ahead() or self._just_in_time()
        return self._machine_code

    def _built_ahead(self) -> Callable[..., Any] | None:
        built = getattr(cache.compiled_module(), self.name, None)
        return (lambda *arguments: built(arguments)) if built else None

    def _just_in_time(self) -> Callable[..., Any]:
        from cellgauge.features.jit import compiler

        return compiler.just_in_time(self.name, self.function, self.signature, PARTS)
