"""Capacity from the charge across one or two fixed voltage windows.

One segment of a pair may come from an earlier charge. A network stands in for the learners that the
trainer chose.
"""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt, PositiveFloat, model_validator

from cellgauge.features.phases import Charge
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.fragments.inputs import segment_shares
from cellgauge.health.capacity.networks.calibration import Calibration
from cellgauge.health.state import State
from cellgauge.models.bundle import Bundle
from cellgauge.samples import Floats

SEGMENTS = "segments"
REMEMBERED_CHARGES = 20


class WindowChoice(BaseModel, defer_build=True):
    """Windows, counted from 0, and how wrong they were in validation, as a share of nominal."""

    windows: list[NonNegativeInt] = Field(min_length=1)
    error: PositiveFloat


class SegmentSettings(Calibration):
    windows_v: list[float]
    shares: list[tuple[float, float]]
    """The training range of each segment."""
    choices: list[WindowChoice]
    """The choices of windows, best first."""

    @model_validator(mode="after")
    def _check_windows(self) -> "SegmentSettings":
        count = len(self.windows_v) - 1
        if len(self.shares) != count or any(max(c.windows) >= count for c in self.choices):
            raise ValueError(f"shares and choices must refer to the {count} windows of windows_v")
        return self


class SeenSegment(State):
    share: float = 0.0
    charges_ago: int = 0


def from_segments(
    charge: Charge, full: bool, bundle: Bundle, nominal_ah: float, seen: dict[str, SeenSegment]
) -> Evidence | Refusal:
    """`seen` holds the latest segment of each window, and is brought up to date."""
    settings = bundle.settings(SEGMENTS, SegmentSettings)
    if charge.features.windows_v != settings.windows_v:
        return Refusal(SEGMENTS, "the charge began under another bundle's windows", bundle.label)
    own = within(segment_shares(charge, nominal_ah), settings.shares)
    known = _remember(own, seen)
    choice = best_choice(settings.choices, own, known)
    if choice is None:
        reason = "the charge crossed no voltage window that tells the capacity"
        return Refusal(SEGMENTS, reason, bundle.label)
    soh = float(bundle.network(SEGMENTS)(segment_input(known, choice.windows)[None])[0, 0])
    return settings.evidence(SEGMENTS, soh, choice.error, full, nominal_ah, bundle.label)


def within(shares: Floats, ranges: Sequence[tuple[float, float]]) -> Floats:
    """NaN in place of a segment that is outside its range."""
    low, high = np.transpose(ranges)
    return np.where((low <= shares) & (shares <= high), shares, np.nan)


def best_choice(choices: Sequence[WindowChoice], own: Floats, known: Floats) -> WindowChoice | None:
    """The first choice whose segments are all known, with at least one from this charge."""
    crossed, at_hand = (set(np.flatnonzero(np.isfinite(shares))) for shares in (own, known))
    for choice in choices:
        if at_hand.issuperset(choice.windows) and crossed.intersection(choice.windows):
            return choice
    return None


def segment_input(shares: Floats, windows: Sequence[int]) -> Floats:
    """The chosen windows' segments, and 0 for the others, along the last axis."""
    chosen = np.zeros_like(shares)
    chosen[..., windows] = shares[..., windows]
    return chosen


def _remember(own: Floats, seen: dict[str, SeenSegment]) -> Floats:
    known = own.copy()
    for window, share in enumerate(own.tolist()):
        earlier = seen.pop(str(window), None)
        if np.isfinite(share):
            seen[str(window)] = SeenSegment(share=share)
        elif earlier and earlier.charges_ago < REMEMBERED_CHARGES:
            earlier.charges_ago += 1
            seen[str(window)], known[window] = earlier, earlier.share
    return known
