"""The flags that describe a battery: the keys of a `[[battery]]` table."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any

import typer

from cellgauge.errors import InputError, explain

FLAGS: dict[str, tuple[Any, str]] = {
    "profile": (str | None, "A shipped profile, such as lfp-1100mah, or a bundle's folder."),
    "nominal_ah": (float | None, "Rated capacity of the whole battery."),
    "v_min": (float | None, "Voltage of an empty cell."),
    "v_max": (float | None, "Voltage of a full cell."),
    "series": (int | None, "Cells in series."),
    "parallel": (int | None, "Cells in parallel: scales the profile to the pack."),
    "cycles_at_start": (float | None, "The battery's age in cycles when the log begins."),
    "eol_soh": (float | None, "Share of nominal capacity at end of life; 0.8 unless given."),
}


def with_battery_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these flags, passed as a BatteryConfig in the keyword `battery_config`."""

    @functools.wraps(command)
    def with_config(*arguments: Any, **keywords: Any) -> None:
        from pydantic import ValidationError

        from cellgauge.config.battery import BatteryConfig

        given = {name: value for name in FLAGS if (value := keywords.pop(name, None)) is not None}
        try:
            config = BatteryConfig(**given)
        except ValidationError as error:
            message = re.sub("|".join(FLAGS), lambda key: _spelt(key[0]), explain(error))
            raise InputError(message) from error
        command(*arguments, battery_config=config, **keywords)

    own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [p for p in own if p.name != "battery_config"] + [_flag(name) for name in FLAGS]
    with_config.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_config.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_config


def _spelt(key: str) -> str:
    return "--" + key.replace("_", "-")


def _flag(name: str) -> inspect.Parameter:
    kind, help_text = FLAGS[name]
    annotation = Annotated[kind, typer.Option(help=help_text)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
