"""`cellgauge models`: list, verify, install, roll back and push model bundles."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.cli.terminal import console
from cellgauge.errors import BundleError, InputError
from cellgauge.text import printable

if TYPE_CHECKING:
    from cellgauge.config import Config
    from cellgauge.config.broker import BrokerConfig
    from cellgauge.models.archive import Files
    from cellgauge.models.installed import InstalledBundles

PUSH_TIMEOUT_S = 120.0
HEADINGS = ("profile", "version", "state", "origin", "cell", "models")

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
    from rich.table import Column, Table

    from cellgauge.config.file import find_state_dir
    from cellgauge.models.installed import InstalledBundles

    bundles = InstalledBundles(find_state_dir(config))
    rows = [row for profile in bundles.profiles() for row in _describe(bundles, profile)]
    if as_json:
        print(json.dumps(rows))
        return
    table = Table(*(Column(heading, overflow="fold") for heading in HEADINGS), box=None)
    for row in rows:
        contents = row["fault"] or ", ".join(row["models"])
        texts = (row["profile"], row["version"], row["state"], row["origin"], row["cell"], contents)
        table.add_row(*(printable(str(text or "")) for text in texts))
    console().print(table)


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
    from tempfile import TemporaryDirectory

    from cellgauge.config import load_config
    from cellgauge.models.installed import open_draft
    from cellgauge.service.updates import check_fitness

    settings = load_config(config)
    with _refusals(as_json), TemporaryDirectory() as scratch:
        draft = open_draft(_authentic(bundle, settings, keys, unsigned), Path(scratch, "bundle"))
        with console(stderr=True).status("Testing the bundle"):
            check_fitness(draft, settings)
    checks = "every check but that of the signature" if unsigned else "every check"
    _done(as_json, f"{draft.label} passed {checks}", model=draft.label, signed=not unsigned)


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
    from cellgauge.models.installed import InstalledBundles
    from cellgauge.service.updates import check_fitness

    settings = load_config(config)
    with _refusals(as_json), console(stderr=True).status("Testing the bundle"):
        manifest, changed = InstalledBundles(settings.state_dir).install(
            _authentic(bundle, settings, keys, unsigned),
            lambda draft: check_fitness(draft, settings),
        )
    label = f"{manifest.profile}@{manifest.version}"
    text = f"installed {label} in {settings.state_dir}" if changed else f"{label} is already in use"
    _done(as_json, text + _if_unused(manifest.profile, settings), model=label, changed=changed)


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
    as_json: JsonFlag = False,
) -> None:
    """Send a signed bundle to gateways over MQTT. Each reports the outcome in its status.

    Example: cellgauge models push my-cell-2.zip --broker localhost:1883 --gateway gw01
    """
    from tempfile import TemporaryDirectory

    from cellgauge.config import load_config
    from cellgauge.config.broker import BrokerConfig
    from cellgauge.models import archive, signing
    from cellgauge.models.installed import open_draft
    from cellgauge.service.updates import update_topic

    if gateway is not None and (not gateway or set("/+#") & set(gateway)):
        raise InputError(f"--gateway {gateway!r} must be one gateway's name, without / + or #")
    settings = load_config(config)
    target = BrokerConfig.at(broker) if broker else settings.results_broker or settings.broker
    with _refusals(as_json), TemporaryDirectory() as scratch:
        files = archive.read_bundle(bundle, settings.updates.max_bundle_mb)
        signing.verify(files, settings.updates.trusted_keys or [signing.signer(files)])
        draft = open_draft(files, Path(scratch, "bundle"))
    topic = update_topic(draft.manifest.profile, gateway)
    with console(stderr=True).status("Sending the bundle"):
        _publish(target, topic, archive.pack(files), retain)
    _done(as_json, f"sent {draft.label} to {topic}", model=draft.label, topic=topic)


def _publish(broker: "BrokerConfig", topic: str, payload: bytes, retain: bool) -> None:
    import time

    from cellgauge.service.client import connect

    client, answers = connect(broker), []
    client.on_publish = lambda _client, _data, _id, reason, _properties: answers.append(reason)
    client.publish(topic, payload, qos=1, retain=retain)
    deadline, lost = time.monotonic() + PUSH_TIMEOUT_S, False
    while not (answers or lost) and time.monotonic() < deadline:
        lost = bool(client.loop(0.1))
    client.disconnect()
    if not answers or answers[0].is_failure:
        raise InputError(
            f"{broker.address} did not take the bundle ({answers[0] if answers else 'no answer'}): "
            f"check its ACL for {topic}, and that it allows {len(payload):,} bytes"
        )


def _authentic(path: Path, config: "Config", keys: list[str] | None, unsigned: bool) -> "Files":
    from cellgauge.config.updates import read_public_key
    from cellgauge.models import archive, signing

    trusted = [*config.updates.trusted_keys, *(read_public_key(k, Path()) for k in keys or ())]
    if not trusted and not unsigned:
        raise InputError(
            "no key is trusted: give --key, a config with updates.trusted_keys, or --unsigned"
        )
    files = archive.read_bundle(path, config.updates.max_bundle_mb)
    if not unsigned:
        signing.verify(files, trusted)
    return files


def _if_unused(profile: str, config: "Config") -> str:
    configured = [entry.profile for entry in config.battery if entry.profile]
    if profile in configured:
        return ""
    if folder := next((path for path in configured if Path(path).name == profile), None):
        return f", but the config uses the folder {folder}: move that away to use the name"
    return f'; set profile = "{profile}" in a [[battery]] to apply it'


def _describe(bundles: "InstalledBundles", profile: str) -> Iterator[dict[str, Any]]:
    from cellgauge.models.installed import cell_type

    state = "in use"
    for release in bundles.releases(profile):
        row: dict[str, Any] = {"profile": profile, "version": release.version}
        row["origin"] = "shipped" if release.origin == "shipped" else "installed"
        row |= {"folder": str(release.folder), "cell": None, "models": [], "fault": None}
        try:
            manifest = release.load().manifest
        except BundleError as error:
            yield row | {"state": "unusable", "fault": str(error)}
            continue
        row |= {"cell": cell_type(manifest), "models": list(manifest.models)}
        if release.origin == "rolled back":
            yield row | {"state": "rolled back"}
        else:
            yield row | {"state": state}
            state = "earlier"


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
