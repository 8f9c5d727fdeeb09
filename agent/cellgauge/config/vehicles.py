"""`[vehicles]`: how the tokens that chargers report become battery ids.

A token can be personal data, so no error quotes one.
"""

import os
import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from cellgauge.config.base import Section
from cellgauge.config.file import read_text
from cellgauge.config.paths import ConfigPath
from cellgauge.config.source_parts import listed
from cellgauge.errors import InputError

SHORTEST_KEY = 16  # characters
_NAME = re.compile(r"(?!status$)\w([\w .-]{0,126}\w)?")
_HEX_PAIRS = re.compile(r"[0-9A-F]{2}([:\- ][0-9A-F]{2}){3,}")

Tokens = Annotated[tuple[str, ...], BeforeValidator(listed)]


def plain_token(token: str) -> str:
    """One spelling for all protocols. Autocharge puts `VID:` before a vehicle's MAC address."""
    token = token.strip().upper().removeprefix("VID:")
    return re.sub(r"[:\- ]", "", token) if _HEX_PAIRS.fullmatch(token) else token


class VehiclesConfig(Section):
    names: dict[str, Tokens] = Field(default_factory=dict, repr=False)
    """For each id of your choice, its token or tokens."""
    shared_tokens: Tokens = Field((), repr=False)
    """Those that many vehicles use. They count as none."""
    forget_after_days: float = Field(90, gt=0, le=36_500)
    """For a vehicle with no name, from its last charge."""

    key_file: ConfigPath | None = None
    key_env: str | None = None
    """A fleet's key for hashing tokens; else the gateway's own."""

    def shared_key(self) -> bytes | None:
        """None if the gateway is to use a key of its own."""
        if self.key_file:
            try:
                return key_from(read_text(self.key_file))
            except InputError as error:
                raise InputError(f"vehicles.key_file: {error}") from None
        if self.key_env is None:
            return None
        if self.key_env not in os.environ:
            raise InputError("vehicles.key_env: the environment has no variable of that name")
        try:
            return key_from(os.environ[self.key_env])
        except InputError as error:
            raise InputError(f"vehicles.key_env: {error}") from None

    @model_validator(mode="before")
    @classmethod
    def _holds_no_key(cls, table: Any) -> Any:
        if isinstance(table, dict) and "key" in table:
            raise ValueError("key is not read from here: use key_file or key_env")
        return table

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.key_file and self.key_env is not None:
            raise ValueError("give key_file or key_env, not both")
        owners = dict.fromkeys(map(plain_token, self.shared_tokens), "shared_tokens")
        for number, (name, tokens) in enumerate(self.names.items(), 1):
            if not _NAME.fullmatch(name):  # which may be a token, on the wrong side of the =
                raise ValueError(
                    f'entry {number} of names is no battery id: write bus-12 = "its token", with '
                    "letters, digits, spaces and . _ - in the name"
                )
            for token in map(plain_token, tokens):
                if not token:
                    raise ValueError(f"names.{name} has an empty token")
                if (owner := owners.setdefault(token, f"names.{name}")) != f"names.{name}":
                    raise ValueError(f"{owner} and names.{name} have a token in common")
        return self


def key_from(text: str) -> bytes:
    """The same from a file and from a variable, whatever space an editor has put around it."""
    if len(key := text.strip()) < SHORTEST_KEY or not key.isprintable():
        raise InputError(
            f"a key is one line of at least {SHORTEST_KEY} characters: "
            "make one with `openssl rand -hex 32`"
        )
    return key.encode()
