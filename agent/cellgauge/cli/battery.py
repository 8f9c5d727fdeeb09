"""`cellgauge battery`: the logbook, on the gateway or through a broker."""

from __future__ import annotations

import json
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from cellgauge.cli.battery_flags import in_flags
from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.cli.flag_groups import Command, add_flags
from cellgauge.cli.log_flags import with_log_flags
from cellgauge.common.console import progress
from cellgauge.common.help_sections import SectionedCommand
from cellgauge.common.text import printable
from cellgauge.errors import InputError, explain
from cellgauge.views.words import count, sentence

if TYPE_CHECKING:
    from cellgauge.config import Config
    from cellgauge.mqtt.commands import Command as Told

command = typer.Typer(
    no_args_is_help=True,
    help="""Tell the agent what you know of a battery. It goes into the battery's logbook.

    It works whether the service runs or not, and with --broker from anywhere.

    \b
    Example:
      cellgauge battery measured rack-07 251 --config cellgauge.toml
    """,
)

WAIT_S = 60.0
KEYS = ("measured_on", "accuracy_pct", "replaced_on", "warranty_until")
Id = Annotated[str, Argument(metavar="ID", help="The battery.")]
_entry = partial(Option, rich_help_panel="The logbook's entry")
_remote = partial(Option, rich_help_panel="From another machine")
LOCAL_FLAGS = {
    "by": Annotated[str | None, _entry(metavar="NAME", help="Who did it.")],
    "note": Annotated[str | None, _entry(metavar="TEXT", help="A remark.")],
    "config": ConfigFlag,
    "wait": Annotated[
        float | None,
        _entry(min=0, metavar="SECONDS", help=f"For the answer; {WAIT_S:g} unless given."),
    ],
    "as_json": Annotated[bool | None, Option("--json", help="Print the answer as one object.")],
}
REMOTE_FLAGS = {
    "broker": Annotated[
        str | None, _remote(metavar="HOST:PORT", help="Send it through this broker.")
    ],
    "gateway": Annotated[
        str | None, _remote(metavar="NAME", help="With --broker; else the config's.")
    ],
}


@dataclass
class Route:
    """How a command gets to its gateway, and its answer to the user."""

    config: Config
    signature: dict[str, str | None]
    wait_s: float
    as_json: bool
    broker: str | None
    gateway: str

    def command(self, action: str, **fields: object) -> Told:
        from cellgauge.mqtt.commands import ACTIONS

        return _checked(ACTIONS[action], fields | self.signature)

    def check(self, battery: str) -> str:
        """A mistyped id gets its hint, and no question. Returns the battery's present id."""
        from cellgauge.store.reader import StateReader
        from cellgauge.views.summary.stored import find_battery

        if self.broker is not None:
            return battery
        with StateReader(self.config.state_dir) as reader:
            return reader.former_ids().aliases.get(battery) or find_battery(reader, battery).battery

    def send(self, battery: str, told: Told) -> None:
        from cellgauge.tools.logbook.sending import send_locally, send_through
        from cellgauge.tools.report.retained import broker_at

        if self.broker is None:
            reply = send_locally(self.config, battery, told, self.wait_s)
        else:
            broker = broker_at(self.broker, self.config)
            reply = send_through(broker, self.gateway, battery, told, self.wait_s)
        if self.as_json:
            print(json.dumps({key: getattr(reply, key) for key in ("ok", "reason", "message")}))
        if not reply.ok:
            raise InputError(in_flags(str(reply.reason), KEYS))
        _say(f"{battery}: {reply.message}.")
        if reply.reason and reply.reason != reply.message:
            _say(f"note: {reply.reason}")

    def tell(self, battery: str, action: str, **fields: object) -> None:
        told = self.command(action, **fields)
        self.check(battery)
        self.send(battery, told)


def _checked(shape: type[Told], fields: dict[str, Any]) -> Told:
    from pydantic import ValidationError

    try:
        return shape.model_validate(fields)
    except ValidationError as error:
        raise InputError(in_flags(explain(error), KEYS)) from None


def with_route(function: Command) -> Command:
    return add_flags(function, "route", LOCAL_FLAGS | REMOTE_FLAGS, _gather)


def with_local_route(function: Command) -> Command:
    return add_flags(function, "route", LOCAL_FLAGS, _gather)


def _gather(flags: dict[str, Any], _: dict[str, Any]) -> Route:
    from cellgauge.config import load_config
    from cellgauge.mqtt.commands import Command as Told
    from cellgauge.tools.logbook.sending import check_access

    config, broker, gateway = (
        load_config(flags["config"]),
        flags.get("broker"),
        flags.get("gateway"),
    )
    if broker is None and gateway is not None:
        raise InputError("--gateway goes with --broker")
    if broker is None:
        check_access(config)
    signature = {key: flags[key] for key in ("by", "note")}
    _checked(Told, {"action": ""} | signature)
    wait_s = WAIT_S if flags["wait"] is None else flags["wait"]
    return Route(
        config, signature, wait_s, bool(flags["as_json"]), broker, gateway or config.gateway
    )


@command.command(cls=SectionedCommand)
@with_route
def measured(
    battery: Id,
    capacity_ah: Annotated[float, Argument(metavar="AH", help="Of the whole battery.")],
    measured_on: Annotated[
        str | None, Option(metavar="DATE", help="Year-month-day; else now.")
    ] = None,
    accuracy_pct: Annotated[
        float | None, Option(metavar="PERCENT", help="How far the test may be off, either way.")
    ] = None,
    *,
    route: Any,
) -> None:
    """Enter a measured capacity. It fixes the level, and corrects the history in reports."""
    fields = {"measured_on": measured_on, "accuracy_pct": accuracy_pct}
    route.tell(battery, "measured", capacity_ah=capacity_ah, **fields)


@command.command(cls=SectionedCommand)
@with_route
def replaced(
    battery: Id,
    replaced_on: Annotated[
        str | None, Option(metavar="DATE", help="Year-month-day; else today.")
    ] = None,
    warranty_until: Annotated[
        str | None, Option(metavar="DATE", help="Else its warranty runs as long as the old one's.")
    ] = None,
    manufactured: Annotated[
        str | None, Option(metavar="DATE", help="When the new battery was made.")
    ] = None,
    *,
    route: Any,
) -> None:
    """Say that a new battery took its place. Age, grade, forecast and warranty start again."""
    dates = {"warranty_until": warranty_until, "manufactured": manufactured}
    route.tell(battery, "replaced", replaced_on=replaced_on, **dates)


@command.command(cls=SectionedCommand)
@with_route
def acknowledge(
    battery: Id,
    code: Annotated[str, Argument(metavar="CODE", help="The alert's, such as cell_imbalance.")],
    *,
    route: Any,
) -> None:
    """Keep an alert out of the verdict, until it gets worse."""
    route.tell(battery, "acknowledge", code=code)


@command.command(cls=SectionedCommand)
@with_route
def rename(
    battery: Id,
    to: Annotated[str, Argument(metavar="NEW_ID", help="An id that no battery has.")],
    *,
    route: Any,
) -> None:
    """Move its history and its topics to a new id. Telemetry under the old one follows."""
    route.tell(battery, "rename", to=to)


@command.command(cls=SectionedCommand)
@with_route
def forget(
    battery: Id,
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask.")] = False,
    export: Annotated[
        Path | None, Option(metavar="FILE", help="First write its results there, as JSON Lines.")
    ] = None,
    *,
    route: Any,
) -> None:
    """Delete a battery: its state, history, retained topics and Home Assistant's entities."""
    told, is_local = route.command("forget"), route.broker is None
    if export and not is_local:
        raise InputError("the history is on the gateway: run --export there, without --broker")
    if (present := route.check(battery)) != battery and not yes:
        question = f"{battery} is a former id of {present}. Stop filing its telemetry there?"
        typer.confirm(printable(question), abort=True, err=True)
    elif not yes:
        if not export and is_local and sys.stdin is not None and sys.stdin.isatty():
            question = "Export its results first? Name a file, or just press Enter"
            typed = typer.prompt(question, "", show_default=False, err=True).strip()
            export = Path(typed).expanduser() if typed else None
        elif not export:
            _say("To keep its results, give --export FILE on the gateway.")
        question = f"Forget {battery} and its history for good?"
        typer.confirm(printable(question), abort=True, err=True)
    if export:
        from cellgauge.tools.export.results import save_history

        written = save_history(route.config.state_dir, battery, export)
        _say(f"Wrote {count(written, 'result')} to {export}")
    route.send(battery, told)


@command.command("import", cls=SectionedCommand)
@with_log_flags
@with_local_route
def import_(
    battery: Id,
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="In any order.")],
    *,
    route: Any,
    log_options: Any,
) -> None:
    """Put logs from before the live data into its history. Only on the gateway."""
    from cellgauge.tools.logbook.imports import Importer

    with progress(f"Importing into {battery}") as advance:
        importer = Importer(route.config, battery, advance)
        work = importer.prepare(logs, log_options)
    if importer.warning:
        _say(f"warning: {importer.warning}")
    for note in importer.notes:
        _say(f"note: {note}")
    if importer.left_out:
        left_out = count(importer.left_out, "sample")
        _say(sentence(f"left out {left_out}, from times that are known or after the live data"))
    if work:
        route.send(battery, work.model_copy(update=route.signature))
        return
    if route.as_json:
        print(json.dumps({"ok": True, "reason": None, "message": "nothing new to import"}))
    _say(f"{battery}: nothing new to import.")


def _say(message: str) -> None:
    typer.echo(printable(message), err=True)
