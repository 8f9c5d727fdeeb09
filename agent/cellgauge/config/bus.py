"""`[[bus]]`: a battery that `cellgauge bridge` reads over CAN or Modbus."""

from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field, ValidationInfo, field_validator

from cellgauge.config.base import Section
from cellgauge.config.file import resolve
from cellgauge.config.paths import config_folder

MODBUS_PORT = 502
NETWORK_SCHEMES = ("tcp", "rtu+tcp")


class BusConfig(Section):
    """A key that is None is the map's to say."""

    battery: str
    """Its id."""
    map: str = Field(min_length=1)
    """A shipped map's name, or a file."""
    port: str = Field(min_length=1)
    """`can0`, `slcan:/dev/ttyACM0`, `tcp://HOST:502`, `/dev/ttyUSB0` or `rtu+tcp://HOST:PORT`."""
    every_s: float = Field(5, ge=0.01, le=60)  # the service may take a longer interval for a gap
    """Between samples, up to 60."""
    current_sign: Literal["charge-positive", "discharge-positive"] = "charge-positive"
    """Of the map's current."""

    unit: int | None = Field(None, ge=0, le=255)
    baud: int | None = Field(None, ge=300, le=10_000_000)
    parity: Literal["none", "even", "odd"] | None = None
    """Modbus unit id, bit rate, and `none`, `even` or `odd`; else the map's."""

    listen_only: bool | None = None
    """Send nothing. Off for RS485 and on for `slcan`, unless set."""

    @property
    def scheme(self) -> str:
        """`tcp` in `tcp://host` and `slcan` in `slcan:COM3`. Empty for `can0` and a path."""
        scheme, colon, _ = self.port.partition(":")
        return scheme.lower() if colon and "/" not in scheme else ""

    @property
    def channel(self) -> str:
        """The port without its scheme."""
        return self.port.partition(":")[2].removeprefix("//") if self.scheme else self.port

    @property
    def sign(self) -> int:
        return 1 if self.current_sign == "charge-positive" else -1

    @field_validator("map")
    @classmethod
    def _is_beside_the_config(cls, name: str, info: ValidationInfo) -> str:
        return str(resolve(config_folder(info), name)) if names_a_file(name) else name

    @field_validator("port")
    @classmethod
    def _has_a_host(cls, port: str) -> str:
        port = port.strip()
        if port.lower().partition(":")[0] in NETWORK_SCHEMES:
            network_address(port)
        return port


def names_a_file(map_name: str) -> bool:
    return any(mark in map_name for mark in "./\\")


def network_address(port: str) -> tuple[str, int]:
    try:
        url = urlsplit(port)
        if url.hostname and url.port != 0 and not (url.path.strip("/") or url.query):
            return url.hostname, url.port or MODBUS_PORT
    except ValueError:
        pass
    raise ValueError("write tcp://HOST or tcp://HOST:PORT, and give the unit id as `unit`")
