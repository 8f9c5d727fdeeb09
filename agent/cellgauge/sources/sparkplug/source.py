"""Follows the births, data and deaths of edge nodes. It sends nothing but a rebirth request.

- Samples carry the metric's time. The payload's serves if there is none, or if values change while
  their time stands still, as with Eclipse Tahu's Python library.
- Without a birth, only metrics that carry their names are read, and integers only with their type.
- A retained birth gives its names and aliases, and not its values.
- `is_null`, or a `Quality` other than good, makes a value missing until the next.
- A gap in `seq`, or our own reconnect, may have cost a change. So the node's values are forgotten.
- A death clears values and aliases until the next birth. One with an earlier `bdSeq` keeps the
  values, but they are not repeated until the node's next message.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice

from cellgauge.config.source import SourceConfig
from cellgauge.sources.delivery import Delivery
from cellgauge.sources.payload import PayloadError, check_time
from cellgauge.sources.source import MAX_DEVICES, Context, Handler, Notice, Source
from cellgauge.sources.sparkplug.batteries import Batteries
from cellgauge.sources.sparkplug.device import Address, Device
from cellgauge.sources.sparkplug.node import Node, bd_seq_of
from cellgauge.sources.sparkplug.reordering import Message
from cellgauge.sources.sparkplug.wire import Metric, Payload, rebirth_request

MAX_METRICS = 200_000  # kept, of all devices
MAX_DEVICE_METRICS = 20_000
REQUESTS_AT_ONCE = 10

_KINDS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")


class SparkplugSource(Source):
    def __init__(
        self,
        config: SourceConfig,
        counters: Counter[str],
        earlier: Sequence[Source],
        context: Context,
    ) -> None:
        super().__init__(config, counters, earlier, context)
        self._pattern = config.pattern("{group}/+/{node}/#")
        self.filters = [self._pattern.filter]
        self._nodes: dict[tuple[str, str], Node] = {}
        if config.where.keys() == {"group", "node"}:  # it may be silent until it is asked
            address = str(config.where["group"]), str(config.where["node"])
            self._nodes[address] = Node(needs_birth=True)
        self._batteries = Batteries(config, counters, earlier)
        self._devices = self._metrics = 0
        self._now_s = 0.0

    def handler(self, topic: str) -> Handler | None:
        if self._pattern.match(topic) is None:
            return None
        group, kind, node, *device = topic[len(self.config.topic) + 1 :].split("/")
        if kind not in _KINDS or kind.startswith("D") != bool(device):
            return lambda *_: []  # commands, our own among them
        return partial(self._on_message, kind, Address(group, node, "/".join(device)))

    def tick(self, now_s: float) -> list[Delivery]:
        self._now_s = now_s
        for node in list(self._nodes.values()):
            if node.order.waiting:
                self._read_late(node, node.order.tick(now_s))
        self._batteries.tick(now_s)
        return self._batteries.take_samples()

    def start_over(self) -> None:
        for node in self._nodes.values():
            self._read_late(node, node.order.give_up())
            self._lose_track(node)
            node.forget_seq()

    def knows(self, battery: str) -> bool:
        return battery in self._batteries

    def requests(self, now_s: float) -> list[tuple[str, bytes]]:
        if not self.config.rebirth:
            return []
        due = (address for address, node in self._nodes.items() if node.may_be_asked(now_s))
        return [
            (f"{self.config.topic}/{group}/NCMD/{node}", rebirth_request(now_s))
            for group, node in islice(due, REQUESTS_AT_ONCE)
        ]

    def notices(self) -> Iterator[Notice]:
        for (group, name), node in self._nodes.items():
            for device in node.devices.values():
                yield from device.notices
            if self.config.rebirth and node.may_yet_answer(self._now_s):
                continue
            if unborn := [device for device in node.devices.values() if not device.is_born]:
                yield self._no_birth(f"{group}/{name}", unborn)

    def _no_birth(self, node: str, devices: list[Device]) -> Notice:
        effect = "its metrics are unknown"
        if any(device.batteries for device in devices):
            effect = "its metrics are read by name, in V and A unless they or the config say more"
        fix = "restart the node, or set rebirth = true"
        if self.config.rebirth:
            fix = "check that the ACL lets us publish its NCMD, and that the node answers it"
        return Notice("problem", "no_birth", f"no birth of {node} was heard, so {effect}: {fix}")

    def _on_message(
        self, kind: str, address: Address, data: bytes, retained: bool, now_s: float
    ) -> list[Delivery]:
        if retained and not (kind.endswith("BIRTH") and data):
            self._counters["retained_without_time"] += 1  # it says nothing of what has followed
            return []
        payload, node = Payload(data), self._node(address)
        message = Message(kind, address, payload, now_s)
        if kind == "NDEATH":
            self._read_late(node, node.order.give_up())
            if node.has_outlived(bd_seq_of(payload.metrics())):
                self._counters["old_death"] += 1
                self._batteries.doubt(node.batteries)
            else:
                self._mark_dead(node, node.devices)
                node.forget_seq()
                node.bd_seq = node.last_payload = None
                node.needs_birth = False
        elif retained:
            if address.device not in node.devices:  # its names serve, but its values are old
                self._learn(node, Device(address, is_born=True), payload.metrics())
            node.needs_birth = True
        elif payload.seq is not None and node.last_payload == hash((address, data)):
            self._counters["repeated_message"] += 1
        elif node.order.is_too_late(message):
            self._counters["late_message"] += 1
        else:
            node.last_payload = hash((address, data))
            due = node.order.add(message)
            if due == [message]:
                self._on_next(node, message)
            else:
                self._read_late(node, due)
        return self._batteries.take_samples()

    def _read_late(self, node: Node, messages: list[Message]) -> None:
        """Those that had to wait. A fault in one is counted, and the next is still read."""
        for message in messages:
            try:
                self._on_next(node, message)
            except PayloadError as fault:
                self._counters[fault.cause] += 1

    def _on_next(self, node: Node, message: Message) -> None:
        kind, address, payload, now_s = message
        if not node.follows(payload.seq) and kind != "NBIRTH":
            self._counters["sequence_gap"] += 1
            self._lose_track(node)
        try:
            if kind.endswith("DATA"):
                self._on_data(node, address, payload, now_s)
                return
            self._mark_dead(node, node.devices if kind == "NBIRTH" else [address.device])
            if kind != "DDEATH":
                self._on_birth(node, address, payload, now_s)
        except PayloadError:  # as good as lost
            self._lose_track(node)
            raise

    def _on_birth(self, node: Node, address: Address, payload: Payload, now_s: float) -> None:
        metrics, device = payload.metrics(), Device(address, is_born=True)
        if not address.device:
            node.bd_seq, node.needs_birth = bd_seq_of(metrics), False
        self._learn(node, device, metrics)
        self._batteries.birth(device, metrics, check_time(payload.time_s or now_s), now_s)

    def _on_data(self, node: Node, address: Address, payload: Payload, now_s: float) -> None:
        device = node.devices.get(address.device) or Device(address, is_born=False)
        if device.is_born and not device.batteries:
            return
        metrics = payload.metrics()
        if not device.is_born:
            node.needs_birth = True
            self._learn(node, device, metrics)
            if not device.batteries:
                self._counters["before_birth"] += 1
        self._batteries.data(device, metrics, payload.time_s or now_s, now_s)

    def _learn(self, node: Node, device: Device, metrics: list[Metric]) -> None:
        if (name := device.address.device) not in node.devices:
            if self._devices >= MAX_DEVICES:
                raise _full(f"{MAX_DEVICES:,} devices")
            node.devices[name] = device
            self._devices += 1
        of_others = self._metrics - device.size
        has_news = device.learn(metrics)
        fits = device.size <= MAX_DEVICE_METRICS and of_others + device.size <= MAX_METRICS
        if fits and (has_news or device.is_born):
            self._batteries.find_in(device)
        self._metrics = of_others + device.size
        if not fits:
            self._mark_dead(node, [name])
            raise _full(f"{MAX_DEVICE_METRICS:,} metrics of a device, and {MAX_METRICS:,} in all")

    def _node(self, address: Address) -> Node:
        if address[:2] not in self._nodes and len(self._nodes) >= MAX_DEVICES:
            self._nodes = {key: node for key, node in self._nodes.items() if node.devices}
            if len(self._nodes) >= MAX_DEVICES:
                raise _full(f"{MAX_DEVICES:,} nodes")
        return self._nodes.setdefault(address[:2], Node())

    def _mark_dead(self, node: Node, names: Iterable[str]) -> None:
        for name in list(names):
            if device := node.devices.pop(name, None):
                self._batteries.mark_dead(device.batteries)
                self._devices -= 1
                self._metrics -= device.size

    def _lose_track(self, node: Node) -> None:
        """Aliases are kept: they change with a new birth, and the death before it has QoS 1."""
        self._batteries.lose_track(batteries := node.batteries)
        node.bd_seq = None
        node.needs_birth |= bool(batteries)


def _full(limit: str) -> PayloadError:
    return PayloadError("too_many_sensors", f"the limit is {limit}: narrow the source with `where`")
