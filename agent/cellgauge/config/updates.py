"""`[updates]`: whose model bundles this gateway accepts."""

import base64
import re
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationInfo, field_validator

from cellgauge.config.base import Section
from cellgauge.config.file import read_text, resolve
from cellgauge.config.paths import config_folder
from cellgauge.errors import InputError

KEY_PREFIX = "ed25519:"
MAX_BUNDLE_MB = 8.0
CEILING_MB = 256.0  # of an MQTT message


class UpdatesConfig(Section):
    trusted_keys: tuple[str, ...] = ()
    """Public keys, or their files. With none, remote updates are off."""
    max_bundle_mb: float = Field(MAX_BUNDLE_MB, gt=0, le=CEILING_MB)
    """Both packed and unpacked."""

    @field_validator("trusted_keys", mode="before")
    @classmethod
    def _may_be_one(cls, keys: Any) -> Any:
        return [keys] if isinstance(keys, str) else keys

    @field_validator("trusted_keys")
    @classmethod
    def _as_keys(cls, keys: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        try:
            return tuple(read_public_key(key, config_folder(info)) for key in keys)
        except InputError as error:
            raise ValueError(str(error)) from None


def read_public_key(given: str, folder: Path) -> str:
    """A public key from its text, or from the file that `given` names."""
    text = given.strip()
    if not text.startswith(KEY_PREFIX) and "PRIVATE KEY" not in text:
        text = read_text(resolve(folder, given)).strip()
    if "PRIVATE KEY" in text:
        raise InputError("that is a private key: give the .pub file, and keep this one elsewhere")
    try:
        return KEY_PREFIX + base64.b64encode(key_bytes(text)).decode()
    except ValueError as error:
        raise InputError(f"{given[:80]}: {error}") from None


def key_bytes(key: str) -> bytes:
    if not re.fullmatch(KEY_PREFIX + "[A-Za-z0-9+/]{43}=", key):
        raise ValueError(f"a public key is {KEY_PREFIX} and 44 characters, as keygen prints it")
    return base64.b64decode(key.removeprefix(KEY_PREFIX))
