"""Commands over MQTT. They come from the broker that gets the results, and the replies go there.

The reply to a command that was carried out is stored with it, until the broker has taken it.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial

from cellgauge.config import Config
from cellgauge.mqtt.commands import BadCommand, Reply, read_command
from cellgauge.mqtt.connection import Message
from cellgauge.mqtt.topics import command_topic, reply_topic
from cellgauge.service.logbook import Logbook
from cellgauge.service.results_broker import ResultsBroker
from cellgauge.sources.memory import Memory

MOST_REPLIES = 1000  # that wait for the broker: beyond this, a refusal is only counted
RETAINED = "a retained command would come again at every connect: clear it, and send it unretained"
_KEY = "replies/"


class RemoteCommands:
    def __init__(
        self,
        config: Config,
        logbook: Logbook,
        broker: ResultsBroker,
        memory: Memory,
        counters: Counter[str],
    ) -> None:
        self._logbook, self._broker, self._memory, self._counters = (
            logbook,
            broker,
            memory,
            counters,
        )
        self._prefix = command_topic(config.gateway, "")
        self.subscriptions = [f"{self._prefix}+"] if config.commands.enabled else []
        self._replies = {int(number): reply for number, reply in memory.recall(_KEY).items()}
        """By number, those that the broker has yet to take: each with its battery."""
        self._stored, self._last = set(self._replies), max(self._replies, default=0)
        self._uncommitted: list[int] = []

    def is_command(self, topic: str) -> bool:
        """Never while they are off, though a wide source or an old session may bring one."""
        is_ours = topic.startswith(self._prefix) and topic.rfind("/") < len(self._prefix)
        return is_ours and bool(self.subscriptions)

    def handle(self, message: Message, commit: Callable[[], bool]) -> None:
        """`commit` stores all that came before. The caller commits again afterwards."""
        if not message.payload:  # a retained one is being cleared
            return
        battery = message.topic.removeprefix(self._prefix)
        reply = self._answer(battery, message, commit)
        self._counters["commands" if reply.ok else "commands_refused"] += 1
        if not reply.ok and len(self._replies) >= MOST_REPLIES:
            return
        self._last = number = self._last + 1
        self._replies[number] = battery, reply.as_json()
        if reply.ok and self._logbook.has_uncommitted:
            self._memory.keep(f"{_KEY}{number}", self._replies[number])
            self._stored.add(number)
            self._uncommitted.append(number)
        else:
            self._publish(number)

    def committed(self) -> None:
        while self._uncommitted:
            self._publish(self._uncommitted.pop(0))

    def connected(self) -> None:
        """Commands that waited at the broker come before the link is ready to answer them."""
        for number in sorted(self._replies.keys() - self._uncommitted):
            self._publish(number)

    def _answer(self, battery: str, message: Message, commit: Callable[[], bool]) -> Reply:
        try:
            command_id, command = read_command(message.payload)
        except BadCommand as error:
            return error.reply
        if not message.retained:
            return self._logbook.carry_out(battery, command_id, command, "mqtt", commit)
        earlier = self._logbook.earlier_reply(battery, command_id, command)
        return earlier or Reply.refusal(command_id, RETAINED)

    def _publish(self, number: int) -> None:
        battery, text = self._replies[number]
        topic = reply_topic(self._broker.gateway, battery)
        self._broker.publish(topic, text.encode(), retain=False, then=partial(self._taken, number))

    def _taken(self, number: int) -> None:
        self._replies.pop(number, None)
        if number in self._stored:
            self._stored.remove(number)
            self._memory.drop(f"{_KEY}{number}")
