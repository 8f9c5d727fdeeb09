"""The gateway's own key for the ids of vehicles. It is text, so a fleet can share the file."""

import logging
import os
import re
import secrets
from pathlib import Path

from cellgauge.common.output import sync
from cellgauge.errors import InputError

log = logging.getLogger(__name__)

KEY_FILE = "vehicle.key"
KEY_BYTES = 32
_SOUND = re.compile(rb"[0-9a-f]{%d}" % (2 * KEY_BYTES))


def own_key(folder: Path) -> bytes:
    """Made at the first call, with the folder locked. A damaged one is set aside."""
    path = folder / KEY_FILE
    try:
        if path.exists():
            if _SOUND.fullmatch(key := path.read_bytes().strip()):
                return key
            target = folder / f"damaged-{secrets.token_hex(4)}.key"
            path.rename(target)
            log.error("%s is damaged: set aside as %s", path, target.name)
        return _create(path)
    except OSError as error:
        raise InputError(
            f"state_dir: cannot use {path} ({error.strerror}): check its space and permissions"
        ) from error


def damaged_keys(folder: Path) -> list[Path]:
    return sorted(folder.glob("damaged-*.key"))


def _create(path: Path) -> bytes:
    """No id may rest on a key that a power cut could still take away."""
    key, draft = secrets.token_hex(KEY_BYTES).encode(), path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(key + b"\n")
    sync(draft)
    draft.rename(path)
    sync(path.parent)
    return key
