"""A fleet, and as much of each battery as its page needs. That stays small, whatever the age."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cellgauge.samples import Floats
from cellgauge.views.summary import evidence
from cellgauge.views.summary.fact import Fact
from cellgauge.views.summary.history import CapacityPoint, FadePoint, PlottedHistory
from cellgauge.views.summary.quality import describe_ratings
from cellgauge.views.summary.standing import Standing
from cellgauge.views.summary.verdict import Ruling, ruling
from cellgauge.views.thinning import thinned

MOST_DRAWN, MOST_COMPARED = 40, 200
MEDIAN_OF = 5  # readings, so that no single odd cycle counts
SETTLED_BAND = 1.5  # times its usual band: before that, the capacity was still being found


class Trace(NamedTuple):
    """Health against age, from the readings that can be relied on."""

    cycles: Floats
    health: Floats
    half_band: Floats
    """Half the band of its loss so far."""
    time_s: Floats


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    """Its id, and more where ids are shared."""
    standing: Standing
    history: PlottedHistory
    """Only a few of its capacities."""
    ruling: Ruling
    type: str | None
    """The type in words. Batteries are compared only within a type."""
    trace: Trace | None
    notes: tuple[str, ...] = ()
    """Notes on where its data came from."""

    @classmethod
    def of(
        cls,
        name: str,
        standing: Standing,
        history: PlottedHistory,
        profile: str | None = None,
        notes: tuple[str, ...] = (),
    ) -> Self:
        drawn = thinned(np.array(history.capacities), MOST_DRAWN).tolist()
        brief = PlottedHistory([CapacityPoint(*row) for row in drawn], in_cycles=history.in_cycles)
        brief.methods, brief.firm = history.methods, history.firm[-1:]
        nominal_ah = standing.latest.get("capacity", {}).get("nominal_ah")
        trace = _trace(history.firm, nominal_ah) if nominal_ah else None
        return cls(name, standing, brief, ruling(standing), _type(standing, profile), trace, notes)

    @property
    def facts(self) -> list[Fact]:
        return evidence.facts(self.standing, self.history)

    @property
    def cycles(self) -> float | None:
        return self.standing.latest.get("capacity", {}).get("cycles")


class Unread(NamedTuple):
    name: str
    reason: str


@dataclass(frozen=True)
class Fleet:
    source: str
    members: list[Member]
    unread: list[Unread] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    """What must be read before the figures."""
    notes: list[str] = field(default_factory=list)
    """Notes on the source and its gateways."""
    has_history: bool = True


def _type(standing: Standing, profile: str | None) -> str | None:
    if standing.ratings.get("nominal_ah"):
        named = {"type": standing.ratings.get("type"), "profile": profile}
        names = [f"{key} {name}" for key, name in named.items() if name]
        return ", ".join([describe_ratings(standing.ratings), *names])
    # A broker has no ratings. A charge's voltage windows follow from them, and so stand in.
    nominal_ah = standing.latest.get("capacity", {}).get("nominal_ah")
    windows_v = standing.latest.get("charge", {}).get("windows_v")
    if nominal_ah and windows_v:
        return f"rated {nominal_ah:g} Ah, voltage windows {windows_v[0]:g} to {windows_v[-1]:g} V"
    return None


def _trace(points: list[FadePoint], nominal_ah: float) -> Trace | None:
    if len(points) <= MEDIAN_OF:
        return None
    rows = np.array(points)
    rows[:, 1:3] /= nominal_ah
    rows = np.median(sliding_window_view(rows, MEDIAN_OF, axis=0), axis=-1)
    rows = rows[np.argmax(rows[:, 2] <= SETTLED_BAND * np.median(rows[:, 2])) :]
    # The age falls back where cycles_at_start was corrected. Only what came after is on this count.
    falls = np.flatnonzero(np.diff(rows[:, 0]) < 0)
    return Trace(*thinned(rows[falls[-1] + 1 :] if len(falls) else rows, MOST_COMPARED).T)
