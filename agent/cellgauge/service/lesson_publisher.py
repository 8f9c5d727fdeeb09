"""Keeps each type's pooled lesson retained, for `cellgauge learn --broker`."""

from functools import partial

from cellgauge.health.capacity.model.sisters import Lesson
from cellgauge.models.manifest import Cell
from cellgauge.mqtt.topics import type_topic
from cellgauge.mqtt.type_lesson import TypeLesson
from cellgauge.service.monitors import Monitors
from cellgauge.service.results_broker import ResultsBroker
from cellgauge.sources.memory import Memory

_KEY = "types/"


class LessonPublisher:
    def __init__(self, monitors: Monitors, memory: Memory) -> None:
        self._monitors, self._memory = monitors, memory
        self._retained = set(memory.recall(_KEY))
        """The types for which the broker may hold something."""
        self._sent: dict[str, Lesson | None] = {}

    def connected(self) -> None:
        self._sent.clear()

    def send(self, broker: ResultsBroker) -> None:
        """Those that have changed."""
        sisters = self._monitors.sisters
        for name in sorted({*self._retained, *filter(sisters.lessons.get, sisters.lessons)}):
            lesson = sisters.pooled(name)
            if name in self._sent and self._sent[name] is lesson:
                continue
            self._sent[name], topic = lesson, type_topic(broker.gateway, name)
            if lesson is None:
                then = partial(self._cleared, name)
                broker.publish(topic, b"", retain=True, then=then)
                continue
            if name not in self._retained:
                self._retained.add(name)
                self._memory.keep(_KEY + name, True)
            broker.publish(topic, self._payload(name, lesson), retain=True)

    def _payload(self, name: str, lesson: Lesson) -> bytes:
        batteries = self._monitors.sisters.lessons[name]
        surest = min(batteries, key=lambda battery: batteries[battery].level.sd)
        ratings, (v_min, v_max) = self._monitors.ratings(surest), lesson.limits
        cell = Cell(
            chemistry=ratings.chemistry or "",
            nominal_ah=(ratings.nominal_ah or 1.0) / ratings.parallel,
            v_min=v_min,
            v_max=v_max,
        )
        message = TypeLesson(batteries=len(batteries), cell=cell, lesson=lesson.packed())
        return message.model_dump_json().encode()

    def _cleared(self, name: str) -> None:
        if self._sent.get(name) is None:
            self._retained.discard(name)
            self._memory.drop(_KEY + name)
