"""One measured figure, beside its reference from the same run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    what: str
    value: str
    reference: str = ""
    target: str = ""
    met: bool | None = None
