"""`cellgauge setup`: a first config, from what is on the broker or on a bus."""

from __future__ import annotations

import json
import shlex
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Option

from cellgauge.cli.battery_flags import RATINGS, battery_option, with_battery_flags
from cellgauge.cli.bus_flags import with_bus_flags
from cellgauge.cli.doctor import check_listen
from cellgauge.common.console import console, progress
from cellgauge.common.text import printable
from cellgauge.errors import InputError, explain

if TYPE_CHECKING:
    from cellgauge.config.broker import BrokerConfig
    from cellgauge.tools.setup.survey import Survey

USUAL_BROKER = "127.0.0.1:1883"
_login = partial(Option, rich_help_panel="Logging in")
_equipment = partial(Option, rich_help_panel="The equipment")


@with_battery_flags
@with_bus_flags
def command(
    broker: Annotated[
        str | None, Option(metavar="HOST:PORT", help=f"Asked for; else {USUAL_BROKER}.")
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The config to write.")
    ] = Path("cellgauge.toml"),
    listen: Annotated[float, Option(metavar="SECONDS", help="How long to listen.")] = 15,
    battery: Annotated[
        list[str] | None, Option(metavar="ID", help="Only these; may be repeated, and hold a *.")
    ] = None,
    yes: Annotated[bool, Option("--yes", "-y", help="Take what is proposed, unasked.")] = False,
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    gateway: Annotated[str, Option(metavar="NAME", help="Its name in the results.")] = "local",
    state_dir: Annotated[
        Path | None, Option(metavar="FOLDER", help="Else `state`, beside the config.")
    ] = None,
    username: Annotated[str | None, _login(metavar="NAME", help="For the broker.")] = None,
    password_file: Annotated[
        Path | None, _login(metavar="FILE", help="Holds the password.")
    ] = None,
    password_env: Annotated[
        str | None, _login(metavar="NAME", help="A variable that holds it.")
    ] = None,
    tls: Annotated[bool, _login("--tls", help="Encrypt the link.")] = False,
    ca_file: Annotated[Path | None, _login(metavar="FILE", help="Authorities to trust.")] = None,
    cert_file: Annotated[Path | None, _login(metavar="FILE", help="A client certificate.")] = None,
    key_file: Annotated[Path | None, _login(metavar="FILE", help="Its key.")] = None,
    current_sign: Annotated[
        Literal["charge-positive", "discharge-positive"] | None,
        _equipment(help="Which way is positive."),
    ] = None,
    sensor: Annotated[
        list[str] | None, _equipment(metavar="NAME", help="Of rival sensors, the battery's.")
    ] = None,
    rebirth: Annotated[
        bool, _equipment("--rebirth", help="Let Sparkplug nodes be asked for their birth.")
    ] = False,
    victron_portal: Annotated[
        str | None, _equipment(metavar="ID", help="Of a Venus OS that is silent until asked.")
    ] = None,
    chemistry: Annotated[
        Literal["lfp", "nmc", "lto", "lead"] | None,
        Option(
            case_sensitive=False,
            help="Stands for its usual --v-min and --v-max.",
            rich_help_panel=RATINGS,
        ),
    ] = None,
    nominal_kwh: Annotated[float | None, battery_option("nominal_kwh")] = None,
    nominal_v: Annotated[float | None, battery_option("nominal_v")] = None,
    *,
    battery_config: Any,
    bus_config: Any,
) -> None:
    """Find the batteries on a broker or a bus, and write a config.

    It proposes what the readings support, and asks for the rest. A flag answers its question for
    every battery. With no terminal, it names the flags that are missing.

    \b
    Examples:
      cellgauge setup --broker localhost:1883
      cellgauge setup --broker localhost:1883 --nominal-ah 280 --yes
      cellgauge setup --bus can0 --map pylontech --battery rack-01
    """
    from pydantic import ValidationError

    from cellgauge.config import Config
    from cellgauge.tools.setup import listing, writing
    from cellgauge.tools.setup.access import Access
    from cellgauge.tools.setup.bus_survey import survey_bus
    from cellgauge.tools.setup.interview import Interview, Unanswered
    from cellgauge.tools.setup.survey import Survey
    from cellgauge.views.terminal.layout import show

    check_listen(listen)
    top: dict[str, object] = {"gateway": gateway}
    top["state_dir"] = state_dir.absolute() if state_dir else "state"
    try:
        config = Config.model_validate(top, context={"folder": output.absolute().parent})
        survey = Survey(rebirth=rebirth, victron_portal=victron_portal)
    except ValidationError as error:
        raise InputError(explain(error)) from None
    ask = _ask if sys.stdin is not None and sys.stdin.isatty() else None
    if ask and output.is_file() and not force:
        force = typer.confirm(printable(f"{output} exists. Replace it?"), err=True)
    writing.check_room(output, may_replace=force)

    if broker is None:
        broker = ask("Broker", USUAL_BROKER) if ask and not yes else USUAL_BROKER
    login = {"username": username, "password_file": password_file, "password_env": password_env}
    files = {"ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    access = Access(broker, {**login, "tls": tls, **files})
    may_embed = bus_config and broker == USUAL_BROKER
    (access.try_out_or_embed if may_embed else access.try_out)(_ask_login if ask else None)
    label = {"nominal_kwh": nominal_kwh, "nominal_v": nominal_v}
    energy = {key: value for key, value in label.items() if value is not None}
    flags = yes, chemistry, current_sign, sensor or [], energy
    interview = Interview(battery_config, config.state_dir, _say, ask, *flags)
    if bus_config:
        with progress(f"Reading {bus_config.port}") as advance:
            found = survey_bus(bus_config, listen, advance, survey.notes)
        unheard = f"No battery was read on {bus_config.port}."
    else:
        _listen(survey, access.broker, listen)
        survey.finish(interview.pick)
        found = survey.found()
        unheard = (
            f"No battery was heard on {access.broker.address} in {listen:g} s. Check that it "
            "publishes there and that the ACL lets us read it, or give a longer --listen. "
            "Equipment that no preset knows needs a mapping: see docs/operate/equipment.md."
        )
    if found and not as_json:
        show(listing.lines(found))
    for note in survey.notes:
        _say(f"Note: {note}")

    report = {"batteries": list(map(listing.as_object, found)), "notes": survey.notes}
    report |= {"missing": [], "output": None}
    try:
        if not found:
            _say(unheard)
            raise typer.Exit(1)
        settled = interview.settle(interview.choose(found, battery or []))
        text = writing.compose(top, access.table(output), found, settled)
        writing.write(output, text, may_replace=force)
        report["output"] = str(output)
    except Unanswered as error:
        report["missing"] = error.flags
        raise
    finally:
        if as_json:
            print(json.dumps(report))
    flag = f"--config {shlex.quote(str(output))}"
    if bus_config:
        steps = f"Next, side by side:\n  cellgauge run {flag}\n  cellgauge bridge {flag}"
    else:
        steps = f"Next:\n  cellgauge doctor {flag}\n  cellgauge run {flag}"
    _say(f"Wrote {output}. {steps}")


def _listen(survey: Survey, broker: BrokerConfig, duration_s: float) -> None:
    """On a terminal the readings are live, and Ctrl-C goes on with what has been heard."""
    from rich.live import Live
    from rich.text import Text

    from cellgauge.tools.setup import listing
    from cellgauge.views.terminal.layout import plain

    screen = console(stderr=True)
    if not screen.is_terminal:
        survey.listen(broker, duration_s, lambda share: None)
    else:
        with Live(console=screen, transient=True, auto_refresh=False) as live:

            def refresh(share: float) -> None:
                left = f"{(1 - share) * duration_s:.0f} s more"
                title = plain(f"Listening to {broker.address} for {left}. Ctrl-C goes on now.")
                live.update(Text("\n").join([title, *listing.lines(survey.found())]), refresh=True)

            with suppress(KeyboardInterrupt):
                survey.listen(broker, duration_s, refresh)


def _say(text: str) -> None:
    from cellgauge.views.terminal.layout import paragraph, plain, show

    first, *rest = text.split("\n")
    show(paragraph(first, console(stderr=True).width) + list(map(plain, rest)), stderr=True)


def _ask(question: str, default: str | None) -> str:
    return typer.prompt(printable(f"  {question}"), default, err=True)


def _ask_login(reason: str) -> tuple[str, str]:
    _say(reason)
    return _ask("Username", None), typer.prompt("  Password", hide_input=True, err=True)
