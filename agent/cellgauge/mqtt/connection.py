"""One connection that a broker has accepted: its socket, its messages and the broker's answers.

paho's own thread is not used: it would reconnect without asking whose session it then ends. So
nothing moves unless the owner calls `pump`, or `read` and `write`, and callbacks run in its thread.
"""

import select
import socket
import ssl
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from paho.mqtt.client import Client, DisconnectFlags, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from cellgauge.results.status import BrokerTerms

READ_SLICE_S = 0.02  # a flood must not keep the owner from its other work
UNUSED_FILTER = "cellgauge/unused"


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int
    """0 at QoS 0, which needs no acknowledgement."""
    dup: bool
    retained: bool


@dataclass
class Connection:
    client: Client
    session_present: bool
    send_window: int
    round_trip_s: float
    terms: BrokerTerms

    def __post_init__(self) -> None:
        self.on_message: Callable[[Message], None] = lambda _: None
        self.end_reason = ""
        """Why it ended, in MQTT 5's words."""
        self.ended_by_broker = self.got_unreadable_packet = False
        self._awaited: dict[int | None, Callable[[Any], None]] = {}
        client = self.client
        client.on_message, client.on_disconnect = self._handle_message, self._handle_disconnect
        client.on_publish = client.on_subscribe = client.on_unsubscribe = self._handle_answer

    @property
    def is_open(self) -> bool:
        return self.client.socket() is not None

    @property
    def has_input(self) -> bool:
        """`select` alone would miss the bytes that TLS has already decrypted."""
        if (stream := self.client.socket()) is None:
            return False
        is_buffered = isinstance(stream, ssl.SSLSocket) and stream.pending() > 0
        return is_buffered or bool(select.select([stream], [], [], 0)[0])

    def pump(self, timeout_s: float) -> None:
        """Wait, read, write and keep alive, for an owner that has nothing else to wait for."""
        self.client.loop(timeout_s)

    def read(self, is_enough: Callable[[], bool] = lambda: False) -> bool:
        """Handle what has arrived. True if that was all of it."""
        until = time.monotonic() + READ_SLICE_S
        while self.has_input:
            if time.monotonic() > until or is_enough():
                return False
            self.got_unreadable_packet = self.client.loop_read() == MQTTErrorCode.MQTT_ERR_PROTOCOL
        # A broker with Nagle's algorithm holds its next message until TCP confirms this.
        self._set_option("TCP_QUICKACK", True)
        return True

    def defer_writes(self) -> None:
        """From now on, packets wait for `write`."""
        self.client.on_socket_register_write = lambda *_: None

    def write(self) -> None:
        if self.client.want_write():
            self._set_option("TCP_CORK", True)  # many small packets, one segment
            self.client.loop_write()
            self._set_option("TCP_CORK", False)

    def publish(
        self,
        topic: str,
        payload: bytes,
        *,
        qos: int = 1,
        retain: bool = False,
        then: Callable[[str | None], None] | None = None,
    ) -> None:
        """Within the terms. `then` gets None once the broker has it, or why it was refused.

        Nothing confirms a message at QoS 0. But a broker reads in order, so its answer to a
        request sent right behind shows that the message arrived.
        """
        qos = min(qos, self.terms.qos)
        sent = self.client.publish(topic, payload, qos, retain and self.terms.retain)
        if then and qos:
            self._awaited[sent.mid] = lambda code: then(str(code) if code.is_failure else None)
        elif then:
            self.unsubscribe([UNUSED_FILTER], lambda _: then(None))

    def subscribe(self, filters: list[Any], then: Callable[[list[ReasonCode]], None]) -> None:
        """Each filter comes with its QoS or its options. Ask for QoS 1 at most."""
        self._awaited[self.client.subscribe(filters)[1]] = then

    def unsubscribe(self, filters: list[str], then: Callable[[list[ReasonCode]], None]) -> None:
        self._awaited[self.client.unsubscribe(filters)[1]] = then

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        """Only the service has to: a command's messages are acknowledged as they arrive."""
        for packet_id in packet_ids:
            self.client.ack(packet_id, qos=1)

    def disconnect(self, properties: Properties | None = None) -> None:
        self.client.disconnect(properties=properties)
        self.write()

    def close(self) -> None:
        """The broker publishes the will, unless `disconnect` came first."""
        if (stream := self.client.socket()) is not None:
            stream.close()

    def _handle_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError as error:  # it must still be acknowledged in its turn
            topic = error.object.decode(errors="replace")
        payload = bytes(message.payload)
        self.on_message(Message(topic, payload, message.mid, message.dup, message.retain))

    def _handle_answer(self, _client: Client, _data: Any, mid: int, answer: Any, _: Any) -> None:
        if then := self._awaited.pop(mid, None):
            then(answer)

    def _handle_disconnect(
        self, _client: Client, _data: Any, flags: DisconnectFlags, reason: ReasonCode, _: Any
    ) -> None:
        self.end_reason, self.ended_by_broker = str(reason), flags.is_disconnect_packet_from_server

    def _set_option(self, name: str, value: bool) -> None:
        stream = self.client.socket()
        if hasattr(socket, name) and isinstance(stream, socket.socket):  # Linux only
            stream.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
