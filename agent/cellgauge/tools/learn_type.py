"""A profile from what the gateways on a broker have learnt of one type."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from cellgauge.common.text import printable, some
from cellgauge.config.broker import BrokerConfig
from cellgauge.errors import InputError
from cellgauge.health.capacity.learnt import LESSON, RESTING
from cellgauge.health.capacity.model.sisters import Lesson, pool
from cellgauge.models.manifest import Cell
from cellgauge.mqtt.tap import Arrival
from cellgauge.mqtt.topics import type_topic
from cellgauge.mqtt.type_lesson import MAX_BYTES, TypeLesson
from cellgauge.tools.learn import chemistry_name, write_bundle
from cellgauge.tools.report.retained import read_retained
from cellgauge.units import Z90
from cellgauge.views.words import count

A_GUESS = (
    "None of them has run empty or been measured yet, so the level is still a guess. Learn again "
    "once one has."
)


@dataclass
class LearntType:
    cell: Cell
    lesson: Lesson
    source: str
    notes: list[str]


@dataclass
class _Heard:
    lessons: dict[str, dict[str, tuple[TypeLesson, Lesson]]] = field(default_factory=dict)
    """The lessons by type and gateway."""
    unreadable: set[str] = field(default_factory=set)

    def take(self, arrival: Arrival) -> None:
        *_, gateway, name = arrival.topic.split("/")
        if not arrival.payload:
            return
        try:
            message = TypeLesson.model_validate_json(arrival.payload[:MAX_BYTES])
            lesson = Lesson.unpacked(message.lesson)
        except ValueError:
            self.unreadable.add(gateway)
        else:
            self.lessons.setdefault(name, {})[gateway] = message, lesson


def learn_type(broker: BrokerConfig, name: str | None) -> LearntType:
    """With no name, the only type that there is."""
    heard = _Heard()
    read_retained(broker, [type_topic("+", name or "+")], heard.take)
    notes = []
    if heard.unreadable:
        notes.append(f"Could not read the lesson of {some(sorted(heard.unreadable))}.")
    if not heard.lessons:
        wanted = f"of the type {name}" if name else "of any type"
        missing = (
            f"{broker.address} retains no lesson {wanted}: set type in the gateways' [[battery]] "
            f"tables, and let the ACL and any bridge pass {type_topic('+', '+')}"
        )
        raise InputError("\n".join([missing, *notes]))
    if len(heard.lessons) > 1:
        raise InputError(f"give --type, as one of {some(sorted(heard.lessons), 20)}")
    ((name, by_gateway),) = heard.lessons.items()
    messages, lessons = zip(*(by_gateway[each] for each in sorted(by_gateway)), strict=True)
    pooled = pool(lessons)
    assert pooled
    sizes = Counter(message.cell.nominal_ah for message in messages)
    usual = max(messages, key=lambda message: sizes[message.cell.nominal_ah])
    if len(sizes) > 1:
        notes.append(f"The gateways' ratings differ. Most say {usual.cell.nominal_ah:g} Ah a cell.")
    if pooled.resting_curve() is None:
        notes.append(A_GUESS)
    cell = usual.cell.model_copy(update=dict(zip(("v_min", "v_max"), pooled.limits, strict=True)))
    batteries = count(sum(message.batteries for message in messages), "battery")
    source = f"{batteries} of the type {name}, on {count(len(messages), 'gateway')}"
    return LearntType(cell, pooled, source, notes)


def write_type_profile(
    folder: Path, learnt: LearntType, *, version: int, chemistry: str | None, credit: str | None
) -> None:
    cell, lesson = learnt.cell, learnt.lesson
    named = chemistry_name(chemistry or cell.chemistry.upper(), cell.v_min, cell.v_max)
    curves = {LESSON: lesson.for_a_profile()}
    if resting := lesson.resting_curve():  # which an older agent reads too
        curves[RESTING] = resting.model_dump(mode="json")
    paragraphs = [
        f"The cell as it was learnt in service by {printable(learnt.source)}. Its level is known "
        f"within ±{Z90 * lesson.level.sd:.1%} of nominal. Nothing was trained.",
        *map(printable, learnt.notes),
    ]
    write_bundle(
        folder, cell.model_copy(update={"chemistry": named}), version, curves, paragraphs, credit
    )
