"""A router with a clock that the test moves."""

import json

from cellgauge.config.source import SourceConfig
from cellgauge.samples import Samples
from cellgauge.sources.router import Router


class Bench:
    def __init__(self, *sources):
        self.router = Router(SourceConfig.model_validate(source) for source in sources)
        self.now_s = 1000.0
        self.deliveries = []

    def send(self, topic, payload, retained=False):
        if not isinstance(payload, bytes):
            payload = json.dumps(payload).encode()
        self.deliveries += self.router.route(topic, payload, retained=retained, now_s=self.now_s)

    def wait(self, seconds):
        for _ in range(seconds):
            self.now_s += 1
            self.deliveries += self.router.tick(self.now_s)

    @property
    def samples(self):
        return Samples.join([delivery.samples for delivery in self.deliveries])

    @property
    def readings(self):
        """Time, voltage and current of each sample."""
        return [row[:3] for row in self.samples.rows.tolist()]
