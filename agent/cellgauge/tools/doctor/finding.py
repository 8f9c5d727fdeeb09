"""What a check found."""

from dataclasses import dataclass
from typing import Literal

Outcome = Literal["ok", "warn", "fail", "skip"]


@dataclass(frozen=True)
class Finding:
    check: str
    outcome: Outcome
    message: str
    """For a warning or a failure, the cause and then what to do."""
    config: str | None = None
    """Lines to add to the config file."""
