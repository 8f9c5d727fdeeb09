"""The fields of each result and of the status, as nested lists."""

from collections.abc import Iterator

from pydantic import BaseModel

from cellgauge.results import KINDS, Estimate, Result
from cellgauge.results.status import Status
from docs.generate.fields import Model, entries, first_paragraph, listed


def kinds() -> Iterator[str]:
    for title, model in {"Result": Result, "Estimate": Estimate, **KINDS, "status": Status}.items():
        yield f"\n### {title}\n\n{first_paragraph(model.__doc__)}\n"
        yield from _items(model, beyond=model.__bases__[0])


def _items(model: Model, beyond: Model = BaseModel, indent: str = "") -> Iterator[str]:
    for entry in entries(model, beyond):
        yield f"{indent}- {listed(entry.fields)}: {entry.meaning}"
        for part in entry.parts:
            yield from _items(part, indent=f"{indent}  ")
