"""`cellgauge-train keygen`: a key pair for signing bundles."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.errors import InputError

PASSPHRASE_VARIABLE = "CELLGAUGE_KEY_PASSPHRASE"


def command(
    name: Annotated[Path, typer.Argument(help="Writes NAME.key (private) and NAME.pub.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Make an Ed25519 key pair for signing bundles, and print the public key.

    If CELLGAUGE_KEY_PASSPHRASE is set, it encrypts the private key.

    Example: cellgauge-train keygen fleet
    """
    from cryptography.hazmat.primitives import serialization as formats
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    from cellgauge.models.signing import public_key_text

    stem = str(name).removesuffix(".key")
    private_path, public_path = Path(f"{stem}.key"), Path(f"{stem}.pub")
    for path in (private_path, public_path):
        if path.exists():
            raise InputError(f"{path} exists, and gateways may trust it: choose another name")
    key, secret = Ed25519PrivateKey.generate(), passphrase()
    encryption = formats.BestAvailableEncryption(secret) if secret else formats.NoEncryption()
    with os.fdopen(
        os.open(private_path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb"
    ) as file:
        file.write(key.private_bytes(formats.Encoding.PEM, formats.PrivateFormat.PKCS8, encryption))
    public = public_key_text(key)
    public_path.write_text(f"{public}\n", encoding="ascii")
    typer.echo(f"Keep {private_path} secret. List {public_path} in updates.trusted_keys.", err=True)
    paths = {"private_file": str(private_path), "public_file": str(public_path)}
    print(json.dumps({"public_key": public} | paths) if as_json else public)


def passphrase() -> bytes | None:
    return os.fsencode(os.environ.get(PASSPHRASE_VARIABLE, "")) or None
