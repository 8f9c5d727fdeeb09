"""The flags that say how to read a log, for every command that takes one."""

from typing import Annotated, Any

import typer

from cellgauge.cli.flag_groups import Command, add_flags
from cellgauge.sources.logs.options import LogOptions

HELP = {
    "The log": {
        "device": "The battery to read, of several.",
        "sheet": "The one sheet to read.",
        "map": "A CAN log's map, by name or file.",
        "encoding": "Such as cp1251 or gbk.",
        "decimal": "The decimal mark in 1,234.",
        "allow_partial": "Go on even if most rows cannot be read.",
    },
    "Columns, by heading or number from 1": {
        "time_column": "Numbers, h:m:s or dates.",
        "voltage_column": "At the terminals.",
        "current_column": "A current, or a power.",
        "discharge_column": "If the current column holds only the charge.",
        "temperature_column": "The battery's.",
        "soc_column": "State of charge, in percent.",
        "cell_columns": "Cell voltages, such as 'Z*' or 4-19.",
    },
    "Units and scales, whatever the log says": {
        "voltage_unit": "Of the voltage.",
        "current_unit": "Of the current or power.",
        "temperature_unit": "Of the temperature.",
        "current_sign": "Which way is positive.",
        "voltage_scale": "Volts a count.",
        "current_scale": "Amperes a count: 0.01 for steps of 10 mA.",
        "temperature_scale": "Degrees a count.",
        "soc_scale": "Percent a count.",
        "cell_scale": "Volts a count.",
    },
    "Time": {
        "time_unit": "Of the time.",
        "time_scale": "Seconds a count.",
        "timezone": "Of the dates, such as Europe/Rome or +01:00.",
        "date_order": "Of day, month and year in 01/02/2024.",
    },
}


def with_log_flags(command: Command) -> Command:
    """Give a command a flag per field of LogOptions, passed as the keyword `log_options`."""
    flags = {name: _flag(name, heading) for heading, names in HELP.items() for name in names}
    return add_flags(command, "log_options", flags, lambda values, _: LogOptions(**values))


def _flag(name: str, heading: str) -> Any:
    kind = LogOptions.__annotations__[name]
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        help=HELP[heading][name],
        case_sensitive=False,
        metavar={str | None: "NAME", float | None: "FACTOR"}.get(kind),
        rich_help_panel=heading,
    )
    return Annotated[kind, option]
