"""Flags that several commands share, handed to each as one object."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

Command = Callable[..., None]


def add_flags(
    command: Command,
    keyword: str,
    flags: dict[str, Any],
    gather: Callable[[dict[str, Any], dict[str, Any]], object],
) -> Command:
    """`flags` are annotations by name. `gather` gets their values and the other arguments."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        values = {name: arguments.pop(name, None) for name in flags}
        command(**arguments, **{keyword: gather(values, arguments)})

    own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [parameter for parameter in own if parameter.name != keyword] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in flags.items()
    ]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_flags
