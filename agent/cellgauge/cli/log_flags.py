"""The flags that say how to read a log, for every command that takes one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from cellgauge.sources.logs.options import LogOptions

HELP = {
    "time_column": "Heading of the log's time column: numbers, h:m:s or dates.",
    "voltage_column": "Heading of the log's voltage column.",
    "current_column": "Heading of the log's current column.",
    "temperature_column": "Heading of the log's temperature column.",
    "soc_column": "Heading of the log's state-of-charge column, in percent.",
    "time_unit": "Unit of the time column, whatever its heading says.",
    "voltage_unit": "Unit of the voltage column.",
    "current_unit": "Unit of the current column.",
    "temperature_unit": "Unit of the temperature column.",
    "current_sign": "Which way the log's current is positive.",
    "date_order": "Order of day, month and year in a date such as 01/02/2024.",
    "decimal": "The decimal mark in a number such as 1,234.",
    "encoding": "Text encoding, such as cp1251 or gbk.",
    "sheet": "The one sheet of a workbook to read.",
}


def with_log_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag per field of LogOptions, passed as the keyword `log_options`."""

    @functools.wraps(command)
    def with_options(*arguments: Any, **keywords: Any) -> None:
        options = LogOptions(**{name: keywords.pop(name, None) for name in HELP})
        command(*arguments, log_options=options, **keywords)

    own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [p for p in own if p.name != "log_options"] + [_flag(name) for name in HELP]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_options


def _flag(name: str) -> inspect.Parameter:
    kind = LogOptions.__annotations__[name]
    is_text = kind == str | None
    option = typer.Option(
        help=HELP[name], case_sensitive=False, metavar="NAME" if is_text else None
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )
