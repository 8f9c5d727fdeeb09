"""The `Waker` under its names in 0.1.0."""

from cellgauge.mqtt.waker import Waker


class Alarm(Waker):
    ring = Waker.wake
