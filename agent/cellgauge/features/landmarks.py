"""A few typical voltages of a cell, derived from its limits. All are at rest, and per cell."""

from functools import lru_cache
from math import inf, nan
from typing import NamedTuple, Self

from cellgauge.features.jit import record

AT_LIMIT_V = 0.06  # a log may stop 50 mV short of a limit
LFP_V_MAX, LAYERED_V_MAX = (3.4, 3.8), (3.9, 4.5)
HIGHEST_SODIUM_V_MIN = 2.05  # hard carbon slopes down to 1.5-2 V, where graphite has a knee
KNEE_SHARE = 0.4  # of the range between the limits


class Landmarks(NamedTuple):
    """NaN where the limits are unknown, so that no comparison holds."""

    floor_v: float = nan
    """A discharge that gets here is at its cut-off."""
    empty_v: float = nan
    """An empty cell springs back from its cut-off, but not beyond this."""
    knee_v: float = nan
    """Below this, the curve falls steeply towards empty."""
    near_empty_v: float = nan
    """The highest voltage at which a cell may still be in its knee."""
    middle_v: float = nan
    flat_from_v: float = -inf
    """Between this and the next, charge may flow without moving the voltage."""
    flat_to_v: float = inf
    high_v: float = nan
    """From here up, a cell ages as a full one does."""
    full_v: float = nan
    mean_v: float = nan
    """The typical mean voltage of a discharge."""
    graphite: bool = False
    """Whether the curve ends in a sharp knee."""
    lfp: bool = False

    @classmethod
    @lru_cache(maxsize=64)
    def of(cls, v_min: float | None, v_max: float | None, lfp: bool | None = None) -> Self:
        """While `lfp` is None, the limits decide whether the cell is LFP."""
        if v_min is None or v_max is None:
            return cls()
        floor_v, knee_v = v_min + AT_LIMIT_V, v_min + KNEE_SHARE * (v_max - v_min)
        plain = cls(floor_v, floor_v, knee_v, knee_v, (knee_v + v_max) / 2)._replace(
            high_v=v_max - 2 * AT_LIMIT_V, full_v=v_max - AT_LIMIT_V
        )
        if LFP_V_MAX[0] <= v_max <= LFP_V_MAX[1] if lfp is None else lfp:
            return plain._replace(
                empty_v=max(floor_v, 2.95),
                knee_v=3.15,
                near_empty_v=3.22,
                middle_v=3.3,
                flat_from_v=3.15,
                flat_to_v=3.39,
                high_v=3.36,
                full_v=min(plain.full_v, 3.42),
                mean_v=3.2,
                graphite=True,
                lfp=True,
            )
        if not LAYERED_V_MAX[0] <= v_max <= LAYERED_V_MAX[1]:
            return plain
        sloping = plain._replace(flat_from_v=nan, flat_to_v=nan)
        if v_min <= HIGHEST_SODIUM_V_MIN:
            return sloping
        return sloping._replace(
            empty_v=max(floor_v, 3.15),
            knee_v=max(knee_v, 3.4),
            near_empty_v=3.55,
            mean_v=3.65,
            graphite=True,
        )


LANDMARKS = record(**{**dict.fromkeys(Landmarks._fields, "f8"), "graphite": "?", "lfp": "?"})
