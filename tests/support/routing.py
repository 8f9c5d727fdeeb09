"""A router with a clock that the test moves."""

import json
from dataclasses import replace

from cellgauge.config.source import SourceConfig
from cellgauge.samples import Samples
from cellgauge.sources.memory import Memory
from cellgauge.sources.router import Router
from cellgauge.sources.source import Context


class Bench:
    def __init__(self, *sources, **context):
        self._sources = [SourceConfig.model_validate(source) for source in sources]
        self.context = Context(**context)
        self.router = Router(self._sources, self.context)
        self.now_s = 1000.0
        self.deliveries = []
        self._stored = {}

    def send(self, topic, payload, retained=False):
        if not isinstance(payload, bytes):
            payload = json.dumps(payload).encode()
        self.deliveries += self.router.route(topic, payload, retained=retained, now_s=self.now_s)

    def play(self, *parts):
        """Lists of messages, with pauses in seconds among them."""
        for part in parts:
            for each in part:
                if isinstance(each, tuple):
                    self.send(*each)
                else:
                    self.now_s += each
                    self.deliveries += self.router.tick(self.now_s)
        return self

    def wait(self, seconds):
        self.play(seconds * [1])

    def restart(self):
        """Only what a commit would have stored is left."""
        self.context = replace(self.context, memory=Memory(self.stored.items()))
        self.router = Router(self._sources, self.context)

    @property
    def stored(self):
        changed = self._stored | self.context.memory.changes
        self._stored = {key: value for key, value in changed.items() if value is not None}
        return self._stored

    @property
    def samples(self):
        return Samples.join([delivery.samples for delivery in self.deliveries])

    @property
    def readings(self):
        """Time, voltage and current of each sample."""
        return [row[:3] for row in self.samples.rows.tolist()]

    @property
    def streams(self):
        """The battery and the readings of each stream that has ended."""
        ended, running = [], {}
        for delivery in self.deliveries:
            rows = [row[:3] for row in delivery.samples.rows.tolist()]
            running.setdefault(delivery.battery, []).extend(rows)
            if delivery.end:
                ended.append((delivery.battery, running.pop(delivery.battery)))
        return ended
