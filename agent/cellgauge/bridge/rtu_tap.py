"""Reads an RS485 line that an inverter or a master pack polls, and sends nothing."""

import serial

from cellgauge.bridge.modbus_port import ModbusBattery, ModbusPort, unit_of
from cellgauge.bridge.port import Clock
from cellgauge.config.bus import network_address
from cellgauge.errors import InputError
from cellgauge.sources.buses.rtu_traffic import Block, RtuTraffic

SERIAL_READ_S = 0.05
MOST_BYTES = 4096


class RtuTap(ModbusPort):
    def __init__(self, batteries: list[ModbusBattery], clock: Clock) -> None:
        super().__init__(batteries, clock)
        if self.bus.scheme == "tcp":
            self._refuse("listen_only", because="over Modbus TCP, nothing comes unasked")
        for battery in batteries:
            if battery.device.sunspec_model:
                raise InputError(
                    f"{battery.bus.battery}: a SunSpec model is found only by asking for it: "
                    "leave out listen_only, or give a map with the addresses themselves"
                )
        self.silence = "no master polls this line: check the baud rate and the wiring"

    def _read(self) -> None:
        traffic = RtuTraffic()
        with self._open() as line:
            for _ in self._turns():
                for block in traffic.feed(line.read(MOST_BYTES)):
                    self._hear(block)

    def _open(self) -> serial.Serial:
        if not self.bus.scheme:
            return self._open_serial(SERIAL_READ_S)
        host, port = network_address(self.bus.port)
        host = f"[{host}]" if ":" in host else host
        return serial.serial_for_url(f"socket://{host}:{port}", timeout=SERIAL_READ_S)

    def _hear(self, block: Block) -> None:
        self.silence = (
            "the master does not ask for its voltage and current, but for such as register "
            f"{block.address} of unit {block.unit}: check the unit and the map"
        )
        for battery in self.batteries:
            if (unit_of(battery), battery.device.function) == (block.unit, block.function):
                battery.hear(self._clock(), battery.decoder.decode(block.address, block.words))
