"""A CAN bus, to which we only listen."""

import time
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import can
import serial

from cellgauge.bridge.battery import BusBattery
from cellgauge.bridge.port import INPUT_WAIT_S, Clock, Port
from cellgauge.config.bus import NETWORK_SCHEMES
from cellgauge.errors import InputError
from cellgauge.sources.buses.device_map import CanMap
from cellgauge.sources.buses.frames import FrameDecoder
from cellgauge.units import is_unix

REOPEN_S = 30.0  # an adapter that was reset or unplugged may just fall silent


class CanPort(Port[CanMap, FrameDecoder]):
    advice = "check that the adapter is plugged in and, with `ip link`, that its interface is up"
    silence = "no frame comes: check the wiring, the bit rate, and that an inverter is on the bus"

    def __init__(self, batteries: list[BusBattery[CanMap, FrameDecoder]], clock: Clock) -> None:
        super().__init__(batteries, clock)
        bus = self.bus
        self._interface = bus.scheme or "socketcan"
        if bus.scheme in NETWORK_SCHEMES or (not bus.scheme and "/" in bus.port):
            raise InputError(
                f"{bus.battery}: the map {bus.map} is for CAN, and {bus.port} is no CAN port: "
                "give an interface such as can0, or slcan:/dev/ttyACM0 for a serial adapter"
            )
        if self._interface not in can.VALID_INTERFACES:
            known = ", ".join(sorted(can.VALID_INTERFACES))
            raise InputError(f"{bus.battery}: the port must open with one of {known}")
        self._refuse("unit", "parity", because="it is for Modbus, and this map is for CAN")
        if self._interface == "socketcan":
            self._refuse("baud", "listen_only", because=f"set it with `ip link set {bus.channel}`")
        elif self._interface != "slcan":
            self._refuse("listen_only", because="set it in the adapter's own driver")

    def _read(self) -> None:
        options: dict[str, Any] = {"bitrate": self.bus.baud or self.batteries[0].device.baud}
        if self._interface == "slcan":
            options["listen_only"] = self.bus.listen_only is not False
            options["timeout"] = INPUT_WAIT_S  # or it looks for input a thousand times a second
        with (
            self._claim(),
            can.Bus(self.bus.channel, self._interface, ignore_config=True, **options) as bus,
        ):
            heard_at = time.monotonic()
            for _ in self._turns():
                if (frame := bus.recv(INPUT_WAIT_S)) is not None:
                    heard_at = time.monotonic()
                    self._hear(frame)
                elif time.monotonic() - heard_at > REOPEN_S:
                    return

    def _claim(self) -> AbstractContextManager[object]:
        """python-can does not lock a serial adapter, and a second user would close its channel."""
        path = self.bus.channel.partition("@")[0]  # the baud rate of the tty may follow
        if self._interface == "slcan" and path.startswith("/"):
            return serial.Serial(path, exclusive=True)
        return nullcontext()

    def _hear(self, frame: can.Message) -> None:
        # The driver's time is the more exact, but some count from when they were opened.
        time_s = frame.timestamp if is_unix(frame.timestamp) else self._clock()
        for battery in self.batteries:
            battery.hear(time_s, battery.decoder.decode(frame))
