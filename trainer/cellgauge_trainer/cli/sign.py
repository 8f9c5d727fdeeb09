"""`cellgauge-train sign`: vouch for a bundle."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellgauge.errors import InputError
from cellgauge_trainer.cli.keygen import PASSPHRASE_VARIABLE, passphrase

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey


def command(
    folder: Annotated[Path, typer.Argument(exists=True, file_okay=False, help="The bundle.")],
    key: Annotated[Path, typer.Option(metavar="FILE", help="The private key, from keygen.")],
    version: Annotated[
        int | None,
        typer.Option(min=1, max=2**63 - 1, help="Set the version first. It must rise each time."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Test a bundle and sign it: writes signature.json into its folder.

    Example: cellgauge-train sign my-cell --key fleet.key --version 2
    """
    from cellgauge.config.updates import CEILING_MB
    from cellgauge.models import archive, signing
    from cellgauge.models.bundle import Bundle
    from cellgauge_trainer.bundle.writer import update_manifest

    private_key = _read_private_key(key)
    Bundle(folder).self_test()
    if version is not None:
        update_manifest(folder, version=version)
    files = archive.read_bundle(folder, CEILING_MB)
    (folder / archive.SIGNATURE).write_bytes(signing.sign(files, private_key))
    label, public = Bundle(folder).label, signing.public_key_text(private_key)
    print(json.dumps({"model": label, "key": public}) if as_json else f"signed {label} as {public}")


def _read_private_key(path: Path) -> "Ed25519PrivateKey":
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    from cellgauge.config.file import read_text

    text = read_text(path)
    encrypted = "ENCRYPTED" in text
    try:
        key = load_pem_private_key(text.encode(), passphrase() if encrypted else None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if isinstance(key, Ed25519PrivateKey):
        return key
    if encrypted and key is None:
        raise InputError(f"{path} is encrypted: set {PASSPHRASE_VARIABLE} to its passphrase")
    raise InputError(f"{path} is no Ed25519 private key: give the .key file that keygen wrote")
