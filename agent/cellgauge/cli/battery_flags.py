"""The flags that describe a battery: the keys of a `[[battery]]` table."""

import inspect
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from cellgauge.cli.flag_groups import Command, add_flags
from cellgauge.config.battery_keys import MEANINGS
from cellgauge.errors import InputError, explain
from cellgauge.units import EOL_SOH

RATINGS, AGE = "The battery", "Its age and warranty"
FLAGS: dict[str, tuple[Any, str, str]] = {
    "profile": (str, "NAME", RATINGS),
    "nominal_ah": (float, "AH", RATINGS),
    "nominal_kwh": (float, "KWH", RATINGS),
    "nominal_v": (float, "VOLTS", RATINGS),
    "v_min": (float, "VOLTS", RATINGS),
    "v_max": (float, "VOLTS", RATINGS),
    "series": (int, "N", RATINGS),
    "parallel": (int, "N", RATINGS),
    "chemistry": (str, "NAME", RATINGS),
    "type": (str, "NAME", RATINGS),
    "measured_ah": (float, "AH", RATINGS),
    "measured_on": (str, "DATE", RATINGS),
    "cycles_at_start": (float, "CYCLES", AGE),
    "manufactured": (str, "DATE", AGE),
    "in_service": (str, "DATE", AGE),
    "cycle_life": (float, "CYCLES", AGE),
    "calendar_life_years": (float, "YEARS", AGE),
    "eol_soh": (float, "SHARE", AGE),
    "warranty_until": (str, "DATE", AGE),
    "warranty_soh": (float, "SHARE", AGE),
}
# The model holds the defaults and the choices, and is too slow to import for `--help`.
HINTS = {
    "profile": "`cellgauge models` lists them.",
    "chemistry": "One of lfp, nmc, nca, lco, lmo, lto, sodium and lead-acid.",
    "eol_soh": f"{EOL_SOH:g} unless given.",
}


def with_battery_flags(command: Command) -> Command:
    """Give a command these flags, passed as a BatteryConfig in the keyword `battery_config`."""
    own = inspect.signature(command).parameters  # where `chemistry` is a free name for a file
    flags = {
        key: Annotated[kind | None, battery_option(key)]
        for key, (kind, _, _) in FLAGS.items()
        if key not in own
    }
    return add_flags(command, "battery_config", flags, _gather)


def battery_option(key: str) -> Any:
    _, metavar, heading = FLAGS[key]
    meaning = re.sub(r"`(\w+)`", lambda other: in_flags(other[1], FLAGS), MEANINGS[key])
    text = f"{meaning} {HINTS.get(key, '')}".strip()
    return typer.Option(metavar=metavar, help=text, rich_help_panel=heading)


def _gather(values: dict[str, Any], arguments: dict[str, Any]) -> object:
    from pydantic import ValidationError

    from cellgauge.config.battery import BatteryConfig

    given = {name: value for name, value in values.items() if value is not None}
    if "profile" in given:
        given["profile"] = _as_the_service_runs_it(given["profile"], arguments.get("config"))
    try:
        return BatteryConfig(**given)
    except ValidationError as error:
        raise InputError(in_flags(explain(error), FLAGS)) from error


def in_flags(message: str, keys: Iterable[str]) -> str:
    """The message, with each of these keys spelt as its flag."""
    return re.sub(rf"\b({'|'.join(keys)})\b", lambda key: f"--{key[0].replace('_', '-')}", message)


def _as_the_service_runs_it(profile: str, config: Path | None) -> str:
    """On a gateway, a profile's name stands for its latest installed update."""
    from cellgauge.config.file import find_state_dir

    if not (state_dir := find_state_dir(config)).is_dir():
        return profile
    from cellgauge.models.installed import InstalledBundles, load_profile

    installed = InstalledBundles(state_dir).installed(profile)
    return str(load_profile(profile, state_dir).folder) if installed else profile
