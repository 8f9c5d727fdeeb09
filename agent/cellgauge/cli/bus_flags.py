"""The flags that name one bus, for `setup` and `doctor`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from cellgauge.cli.flag_groups import Command, add_flags
from cellgauge.errors import InputError, explain

if TYPE_CHECKING:
    from cellgauge.config.bus import BusConfig

UNNAMED = "battery"
_option = partial(Option, rich_help_panel="A bus")
FLAGS = {
    "bus": Annotated[
        str | None,
        _option(metavar="PORT", help="Try this bus: can0, tcp://HOST:PORT or /dev/ttyUSB0."),
    ],
    "map": Annotated[
        str | None, _option(metavar="NAME|FILE", help="Such as pylontech or sunspec.")
    ],
    "unit": Annotated[int | None, _option(metavar="N", help="Modbus unit id; else the map's.")],
    "baud": Annotated[int | None, _option(metavar="N", help="Bits a second; else the map's.")],
    "parity": Annotated[
        Literal["none", "even", "odd"] | None, _option(help="Of a serial line, else the map's.")
    ],
    "listen_only": Annotated[
        bool | None,
        _option("--listen-only", help="Do not poll: read another RS485 master's replies."),
    ],
}


def with_bus_flags(command: Command) -> Command:
    """Passed as the keyword `bus_config`, which is None without --bus."""
    return add_flags(command, "bus_config", FLAGS, _gather)


def _gather(values: dict[str, Any], arguments: dict[str, Any]) -> BusConfig | None:
    from pydantic import ValidationError

    from cellgauge.config.bus import BusConfig
    from cellgauge.sources.buses.device_map import shipped_maps

    if not (keys := {key: value for key, value in values.items() if value is not None}):
        return None
    if "bus" not in keys:
        raise InputError(f"--{next(iter(keys)).replace('_', '-')} needs --bus PORT")
    if "map" not in keys:
        raise InputError(f"--bus needs --map: one of {', '.join(shipped_maps())}, or a .toml file")
    battery, *others = arguments.get("battery") or [UNNAMED]
    if others:
        raise InputError("--bus reads one battery: give one --battery, which becomes its id")
    try:
        return BusConfig.model_validate({"battery": battery, "port": keys.pop("bus"), **keys})
    except ValidationError as error:
        raise InputError(f"the flags of the bus: {explain(error)}") from None
