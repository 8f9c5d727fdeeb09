"""`[broker]` and `[results_broker]`: where to connect, and as whom."""

import os
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from cellgauge.config.base import Section
from cellgauge.config.file import read_text
from cellgauge.config.paths import ConfigPath
from cellgauge.errors import InputError, explain

LOOPBACK = "127.0.0.1"
PLAIN_PORT, TLS_PORT = 1883, 8883


class BrokerConfig(Section):
    host: str = LOOPBACK
    port: int = Field(PLAIN_PORT, ge=1, le=65535)
    """With TLS, the default port is 8883."""

    embedded: bool = False
    """Run a broker in the agent, as with no `[broker]`: loopback, MQTT 3.1.1, open to all, stores
    nothing."""
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    """MQTT's version, by default 5 if the broker has it."""
    client_id: str | None = Field(None, pattern=r"^[!-~]{1,128}$")
    """Names the session; else `cellgauge-<gateway>`. The results broker's gets `-results`."""
    keepalive_s: int = Field(30, ge=2, le=65535)
    """MQTT's keep-alive."""

    username: str | None = Field(None, max_length=8192)
    password_file: ConfigPath | None = None
    password_env: str | None = None
    """The password is in a file, read at each connect, or a variable. Never in the config."""

    tls: bool = False
    """On with any certificate. The broker's is always verified."""
    ca_file: ConfigPath | None = None
    """PEM; else the system's authorities."""

    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    """A client certificate and its unencrypted key, in PEM."""

    @classmethod
    def at(cls, address: str) -> Self:
        """From `HOST`, `HOST:PORT` or `[IPv6]:PORT`, as typed in a flag."""
        host, colon, port = address.strip().rpartition(":")
        if not colon or (":" in host and not host.endswith("]") and "//" not in host):
            host, port = address, str(PLAIN_PORT)
        try:
            return cls.model_validate({"host": host.strip("[]"), "port": port})
        except ValidationError as error:
            raise InputError(f"broker {address!r} is not HOST:PORT ({explain(error)})") from error

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def password(self) -> str | None:
        """Read at each connect, so that a changed file needs no restart."""
        if self.password_file:
            try:
                return read_text(self.password_file).rstrip("\n")
            except InputError as error:
                raise InputError(f"password_file: {error}") from error
        if self.password_env and self.password_env not in os.environ:
            raise InputError("password_env: the environment has no variable of that name")
        return os.environ[self.password_env] if self.password_env else None

    @model_validator(mode="before")
    @classmethod
    def _with_implied_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if "password" in table:
            raise ValueError("password is not read from here: use password_file or password_env")
        implied: dict[str, Any] = {"tls": bool(table.get("ca_file") or table.get("cert_file"))}
        if table.get("tls", implied["tls"]) is True:
            implied["port"] = TLS_PORT
        return implied | table

    @field_validator("host")
    @classmethod
    def _is_a_bare_host(cls, host: str) -> str:
        host = host.strip()
        if not host or host.count(":") == 1 or any(mark in host for mark in "/@ \0"):
            raise ValueError("give only the host's name or address; port and tls are own keys")
        host.encode("idna")  # raises the ValueError that a look-up would
        return host

    @field_validator("protocol", mode="before")
    @classmethod
    def _may_be_a_number(cls, protocol: Any) -> Any:
        return "5" if protocol in (5, "5.0") else protocol

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.password_file and self.password_env:
            raise ValueError("give password_file or password_env, not both")
        if (self.password_file or self.password_env) and self.username is None:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file need tls = true")
        if self.embedded and (self.tls or self.username or self.protocol == "5"):
            raise ValueError("the embedded broker has no tls, username or protocol 5")
        if self.embedded and self.host not in (LOOPBACK, "localhost", "::1"):
            raise ValueError("the embedded broker lets anyone in, so its host must be loopback")
        return self
