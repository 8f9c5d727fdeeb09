"""One figure, with what it rests on."""

from typing import NamedTuple

from cellgauge.views.summary.standing import Message


class Fact(NamedTuple):
    label: str
    value: str
    basis: str = ""


def by_model(estimate: Message) -> str:
    return f" (model {estimate['model']})" if estimate["model"] else ""
