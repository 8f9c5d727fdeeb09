"""Ed25519 signatures over a bundle: over the name and SHA-256 of every file in it.

`signature.json` has `format`, `key` and `signature` (base64). What is signed is the line
`cellgauge bundle 1`, then what `sha256sum` prints for the other files, in byte order of name.
"""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Collection

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from cellgauge.config.updates import KEY_PREFIX, key_bytes
from cellgauge.errors import BundleError
from cellgauge.models.archive import SIGNATURE, Files

SIGNATURE_FORMAT = 1

_PURPOSE = "cellgauge bundle 1\n"  # so that nothing else signed with the key can pass for a bundle
_MAX_SIGNATURE_BYTES = 1000


def public_key_text(key: Ed25519PrivateKey) -> str:
    """The key as `trusted_keys` takes it."""
    return KEY_PREFIX + base64.b64encode(key.public_key().public_bytes_raw()).decode()


def sign(files: Files, key: Ed25519PrivateKey) -> bytes:
    """The content of the signature file."""
    signature = base64.b64encode(key.sign(_statement(files))).decode()
    fields = {"format": SIGNATURE_FORMAT, "key": public_key_text(key), "signature": signature}
    return json.dumps(fields, indent=1).encode() + b"\n"


def verify(files: Files, trusted_keys: Collection[str]) -> str:
    """The trusted key that signed exactly these files."""
    key, signature = _read_signature(files)
    if key not in trusted_keys:
        raise BundleError(f"the bundle is signed by {key}, which is not in updates.trusted_keys")
    try:
        Ed25519PublicKey.from_public_bytes(key_bytes(key)).verify(signature, _statement(files))
    except InvalidSignature:
        raise BundleError(
            "the signature does not match: the bundle was changed or damaged after signing"
        ) from None
    return key


def signer(files: Files) -> str:
    """The key that the bundle claims to be signed by."""
    return _read_signature(files)[0]


def _read_signature(files: Files) -> tuple[str, bytes]:
    if SIGNATURE not in files:
        raise BundleError("the bundle is not signed: sign it with `cellgauge-train sign`")
    try:
        fields = json.loads(files[SIGNATURE][:_MAX_SIGNATURE_BYTES])
        if fields["format"] != SIGNATURE_FORMAT:
            raise BundleError(f"{SIGNATURE} has a format that is unknown here: upgrade cellgauge")
        key_bytes(key := str(fields["key"]))
        return key, base64.b64decode(fields["signature"], validate=True)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise BundleError(f"{SIGNATURE} is damaged: sign the bundle again") from None


def _statement(files: Files) -> bytes:
    names = sorted(files.keys() - {SIGNATURE})
    lines = (f"{hashlib.sha256(files[name]).hexdigest()}  {name}\n" for name in names)
    return (_PURPOSE + "".join(lines)).encode()
