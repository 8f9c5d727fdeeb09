"""Polls the devices on one Modbus port, in turn."""

import random
import socket
import time
from contextlib import closing
from functools import partial

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusIOException

from cellgauge.bridge.modbus_port import ModbusBattery, ModbusPort, unit_of
from cellgauge.bridge.sunspec import Refused, find_model
from cellgauge.config.bus import network_address
from cellgauge.errors import InputError

SLOWEST_POLL_S = 1.0
JITTER = 0.2  # polls in step with a ripple would always meet it at the same phase
TIMEOUT_S = 2.0
EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to it",
    11: "it does not answer the gateway",
}

Client = ModbusTcpClient | ModbusSerialClient


class ModbusMaster(ModbusPort):
    silence = "no answer has come yet: check the unit and the wiring"

    def _read(self) -> None:
        poll_s = min(SLOWEST_POLL_S, *(battery.bus.every_s for battery in self.batteries))
        self._origins: dict[ModbusBattery, int] = {}
        with closing(self._open()) as client:
            for _ in self._turns():
                due_at = time.monotonic() + poll_s * random.uniform(1 - JITTER, 1)
                for battery in self.batteries:
                    if not self._stop.is_set():
                        self._poll(client, battery)
                self._stop.wait(due_at - time.monotonic())

    def _open(self) -> Client:
        """We open the link ourselves, since pymodbus would not tell why it cannot."""
        if not self.bus.scheme:
            line = ModbusSerialClient(
                self.bus.port, baudrate=self._baud, timeout=TIMEOUT_S, retries=0
            )
            line.socket = self._open_serial(TIMEOUT_S)
            return line
        host, port = network_address(self.bus.port)
        framer = FramerType.SOCKET if self.bus.scheme == "tcp" else FramerType.RTU
        client = ModbusTcpClient(host, port=port, framer=framer, timeout=TIMEOUT_S, retries=0)
        client.socket = socket.create_connection((host, port), TIMEOUT_S)
        return client

    def _poll(self, client: Client, battery: ModbusBattery) -> None:
        """One device's failure must not cost the others on the line their turn."""
        try:
            self._read_registers(client, battery)
            return
        except InputError as error:
            battery.failure = f"unit {unit_of(battery)} {error}: check the unit and the map"
        except ConnectionException as error:
            raise ConnectionError("the connection ended") from error
        except ModbusIOException:
            checks = "the unit" if self.bus.scheme else "the unit, the baud rate and the wiring"
            battery.failure = f"unit {unit_of(battery)} does not answer: check {checks}"
            if self.bus.scheme:
                client.close()  # a late answer must not pass for the next; it reconnects by itself
        self._origins.pop(battery, None)  # after an update, a model may stand elsewhere

    def _read_registers(self, client: Client, battery: ModbusBattery) -> None:
        read, model = partial(self._request, client, battery), battery.device.sunspec_model
        if battery not in self._origins:
            self._origins[battery] = find_model(read, model) if model else 0
        for request in battery.decoder.requests:
            try:
                words = read(self._origins[battery] + request.address, request.registers)
            except Refused:
                if battery.decoder.is_needed(request):  # a shunt has no cells, say
                    raise
            else:
                battery.hear(self._clock(), battery.decoder.decode(request.address, words))

    def _request(
        self, client: Client, battery: ModbusBattery, address: int, registers: int
    ) -> list[int]:
        """The one place where the bridge speaks to a device."""
        if self.bus.scheme != "tcp":
            self._stop.wait(battery.device.pause_s)
        read = {3: client.read_holding_registers, 4: client.read_input_registers}
        reply = read[battery.device.function](address, count=registers, device_id=unit_of(battery))
        if reply.isError():
            cause = EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}")
            raise Refused(f"refuses to give register {address} ({cause})")
        if len(reply.registers) != registers:
            raise Refused(f"gives {len(reply.registers)} registers at {address}, not {registers}")
        return list(reply.registers)
