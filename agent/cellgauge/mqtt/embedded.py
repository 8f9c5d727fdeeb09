"""A broker in a thread of this process: MQTT 3.1.1, no passwords, nothing kept on disk."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.session import Session
from paho.mqtt.client import topic_matches_sub

from cellgauge.config.broker import LOOPBACK, BrokerConfig
from cellgauge.errors import InputError

SHUTDOWN_S = 3.0
SUBSCRIPTION_REFUSED = 0x80


class _Broker(Broker):
    """Keeps the retained messages itself.

    amqtt would hand each new client those that match anyone's subscriptions.
    """

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self.retained: dict[str, tuple[bytes, int]] = {}
        self.deliveries: set[asyncio.Task[Any]] = set()
        """asyncio holds a task only weakly."""

    async def retain_message(
        self,
        source_session: Session | None,
        topic_name: str | None,
        data: bytes | bytearray | None,
        qos: int | None = None,
    ) -> None:
        if topic_name and data:
            self.retained[topic_name] = bytes(data), qos or 0
        elif topic_name:
            self.retained.pop(topic_name, None)

    async def add_subscription(self, subscription: tuple[str, int], session: Session) -> int:
        granted = await super().add_subscription(subscription, session)
        if granted == SUBSCRIPTION_REFUSED:
            return granted
        _, handler = self.sessions[session.client_id or ""]
        for topic, (payload, qos) in self.retained.items():
            if topic_matches_sub(subscription[0], topic):
                # Not awaited: the answer to the subscription must not wait for acknowledgements.
                sending = handler.mqtt_publish(topic, payload, min(qos, granted), retain=True)
                self.deliveries.add(task := asyncio.create_task(sending))
                task.add_done_callback(self.deliveries.discard)
        return granted


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


@contextmanager
def embedded_broker(port: int | None = None, host: str = LOOPBACK) -> Iterator[BrokerConfig]:
    """Listens on the port, or on a free one. Yields the config that reaches it."""
    for name in ("amqtt", "transitions"):  # they log each connection, some with a traceback
        logging.getLogger(name).setLevel(logging.CRITICAL)
    config = BrokerConfig(host=host, port=port or free_port(), protocol="3.1.1")
    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda *_: None)  # a client that vanishes is no fault of ours
    thread = threading.Thread(target=loop.run_forever, name="broker", daemon=True)
    thread.start()
    try:
        broker = asyncio.run_coroutine_threadsafe(_start(config), loop).result()
        try:
            yield config
        finally:
            asyncio.run_coroutine_threadsafe(_stop(broker), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _start(config: BrokerConfig) -> Broker:
    broker = _Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": config.address}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        raise InputError(
            f"the embedded broker cannot listen on {config.address}. If a broker runs there, name "
            "it under [broker] in a config; else set embedded = true and another port there"
        ) from error
    return broker


async def _stop(broker: Broker) -> None:
    with suppress(Exception):
        await asyncio.wait_for(broker.shutdown(), SHUTDOWN_S)
    if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=SHUTDOWN_S)
