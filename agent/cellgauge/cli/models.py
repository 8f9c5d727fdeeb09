"""`cellgauge models`: list, verify, install, roll back and push model bundles."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.common.console import console
from cellgauge.common.text import printable
from cellgauge.errors import BundleError

BundleArgument = Annotated[
    Path, typer.Argument(exists=True, help="A bundle's archive, or its folder.")
]
KeysFlag = Annotated[
    list[str] | None,
    typer.Option("--key", help="Also trust this public key, or .pub file. May be repeated."),
]
UnsignedFlag = Annotated[
    bool, typer.Option("--unsigned", help="Skip the signature, for a bundle that you made.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON.")]

command = typer.Typer(rich_markup_mode=None)


@command.callback(invoke_without_command=True)
def models(context: typer.Context, config: ConfigFlag = None, as_json: JsonFlag = False) -> None:
    """List, verify, install, roll back and push model bundles.

    \b
    Examples:
      cellgauge models
      cellgauge models install my-cell-2.zip --config cellgauge.toml
    """
    if name := context.invoked_subcommand:  # flags may stand on either side of it
        context.default_map = {name: {"config": config, "as_json": as_json}}
    else:
        list_bundles(config, as_json)


@command.command("list")
def list_bundles(config: ConfigFlag = None, as_json: JsonFlag = False) -> None:
    """Shipped and installed bundles, and which of them are in use.

    Example: cellgauge models list --json
    """
    from cellgauge.config.file import find_state_dir
    from cellgauge.tools.models import listing
    from cellgauge.views.terminal.bundles import bundles_view

    rows = listing.list_bundles(find_state_dir(config))
    if as_json:
        print(json.dumps(rows))
    else:
        console().print(bundles_view(rows))


@command.command()
def verify(
    bundle: BundleArgument,
    config: ConfigFlag = None,
    keys: KeysFlag = None,
    unsigned: UnsignedFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Check a bundle's size, paths, signature, features and self-test. Installs nothing.

    Example: cellgauge models verify my-cell-2.zip --key fleet.pub
    """
    from cellgauge.config import load_config
    from cellgauge.tools.models.install import verify

    settings = load_config(config)
    with _refusals(as_json), console(stderr=True).status("Testing the bundle"):
        label = verify(bundle, settings, keys or (), unsigned=unsigned)
    checks = "every check but that of the signature" if unsigned else "every check"
    _done(as_json, f"{label} passed {checks}", model=label, signed=not unsigned)


@command.command()
def install(
    bundle: BundleArgument,
    config: ConfigFlag = None,
    keys: KeysFlag = None,
    unsigned: UnsignedFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Verify a bundle and put it to use. A running service takes it up within seconds.

    Example: cellgauge models install my-cell-2.zip --config cellgauge.toml
    """
    from cellgauge.config import load_config
    from cellgauge.tools.models.install import how_to_apply, install

    settings = load_config(config)
    with _refusals(as_json), console(stderr=True).status("Testing the bundle"):
        manifest, changed = install(bundle, settings, keys or (), unsigned=unsigned)
    label = f"{manifest.profile}@{manifest.version}"
    text = f"installed {label} in {settings.state_dir}" if changed else f"{label} is already in use"
    _done(as_json, text + how_to_apply(manifest.profile, settings), model=label, changed=changed)


@command.command()
def rollback(
    profile: Annotated[str, typer.Argument(help="The profile's name.")],
    config: ConfigFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Go back to the version before. The withdrawn one cannot be installed again.

    Example: cellgauge models rollback my-cell --config cellgauge.toml
    """
    from cellgauge.config.file import find_state_dir
    from cellgauge.models.installed import InstalledBundles

    with _refusals(as_json):
        label = InstalledBundles(find_state_dir(config)).roll_back(profile).label
    _done(as_json, f"rolled back to {label}", model=label)


@command.command()
def push(
    bundle: BundleArgument,
    config: ConfigFlag = None,
    broker: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="In place of the config's broker.")
    ] = None,
    gateway: Annotated[str | None, typer.Option(help="Only this gateway, not the fleet.")] = None,
    retain: Annotated[bool, typer.Option(help="Keep it for gateways that come later.")] = True,
    max_kb: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Send parts of this size, for a broker behind a bridge."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Send a signed bundle to gateways over MQTT. Each reports the outcome in its status.

    Example: cellgauge models push my-cell-2.zip --broker localhost:1883 --gateway gw01
    """
    from cellgauge.config import load_config
    from cellgauge.config.broker import BrokerConfig
    from cellgauge.tools.models.push import push

    settings = load_config(config)
    target = BrokerConfig.at(broker) if broker else settings.results_broker or settings.broker
    with _refusals(as_json), console(stderr=True).status("Sending the bundle"):
        most_bytes = max_kb and 1000 * max_kb
        sent = push(bundle, settings, target, gateway, retain=retain, max_packet_bytes=most_bytes)
    if retain and not sent.retained:
        text = (
            f"{target.address} retains no message, so a gateway that comes later needs a new push"
        )
        typer.echo(f"note: {printable(text)}", err=True)
    how = f" in {sent.parts} parts" if sent.parts > 1 else ""
    fields = {"topic": sent.topic, "parts": sent.parts, "retained": sent.retained}
    _done(as_json, f"sent {sent.label} to {sent.topic}{how}", model=sent.label, **fields)


@contextmanager
def _refusals(as_json: bool) -> Iterator[None]:
    """A bundle that fails a check is a finding, not a fault of usage."""
    try:
        yield
    except BundleError as error:
        if as_json:
            print(json.dumps({"ok": False, "message": str(error)}))
        typer.echo(f"refused: {printable(str(error))}", err=True)
        raise typer.Exit(1) from error


def _done(as_json: bool, message: str, **fields: object) -> None:
    print(json.dumps({"ok": True, "message": message} | fields) if as_json else printable(message))
