"""What the batteries of each type can teach each other. No I/O.

Only the surest lessons of a type are kept, as no others would be pooled. A battery is taught by the
others alone, and never hears its own lesson back.
"""

from collections.abc import Iterable
from contextlib import suppress

from cellgauge.health.capacity.model.sisters import MOST_POOLED, Lesson, pool
from cellgauge.monitor import Monitor

KEPT = MOST_POOLED + 1  # so that each of them has a full pool of others


class Sisters:
    def __init__(self, stored: Iterable[tuple[str, str, bytes]] = ()) -> None:
        """Each with its battery and type."""
        self.lessons: dict[str, dict[str, Lesson]] = {}
        """By type and battery."""
        self._type_of: dict[str, str] = {}
        self._pools: dict[str, dict[str | None, Lesson | None]] = {}
        self.changes: dict[str, tuple[str, bytes] | None] = {}
        """By battery, for whoever stores them."""
        for battery, battery_type, packed in stored:
            with suppress(ValueError):  # its battery will offer it again
                self.offer(battery, battery_type, Lesson.unpacked(packed))
        self.changes.clear()

    def pooled(self, battery_type: str | None, without: str | None = None) -> Lesson | None:
        """The same object, for as long as no lesson of that type changes."""
        if not battery_type or not (lessons := self.lessons.get(battery_type)):
            return None
        pools, without = self._pools[battery_type], without if without in lessons else None
        if without not in pools:
            pools[without] = None
            with suppress(ValueError):  # lessons that add up to no cell teach nothing
                pools[without] = pool(each for name, each in lessons.items() if name != without)
        return pools[without]

    def offer(self, battery: str, battery_type: str | None, lesson: Lesson | None) -> None:
        """In place of its earlier one."""
        kept = self.lessons.get(battery_type or "", {}).get(battery)
        if kept and lesson and kept.hypothesis == lesson.hypothesis:
            return
        self.withdraw(battery)
        if not (battery_type and lesson):
            return
        lessons = self.lessons.get(battery_type, {}) | {battery: lesson}
        if len(lessons) > KEPT:
            vaguest = max(lessons, key=lambda name: _uncertainty(lessons[name]))
            if vaguest == battery:
                return
            self.withdraw(vaguest)
        self.lessons.setdefault(battery_type, {})[battery] = lesson
        self._type_of[battery], self._pools[battery_type] = battery_type, {}
        self.changes[battery] = battery_type, lesson.packed()

    def withdraw(self, battery: str) -> Lesson | None:
        if (battery_type := self._type_of.pop(battery, None)) is None:
            return None
        self._pools[battery_type], self.changes[battery] = {}, None
        return self.lessons[battery_type].pop(battery)

    def rename(self, battery: str, renamed_to: str) -> None:
        self.offer(renamed_to, self._type_of.get(battery), self.withdraw(battery))


def lesson_of(monitor: Monitor) -> Lesson | None:
    """None too if it would be of no possible cell, as under a rating that is far off."""
    with suppress(ValueError):
        return monitor.lesson
    return None


def _uncertainty(lesson: Lesson) -> tuple[float, bytes]:
    """With a tie broken, so that the order of the offers does not matter."""
    return lesson.level.sd, lesson.hypothesis.mean
