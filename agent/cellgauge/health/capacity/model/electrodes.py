"""The pairs of electrodes that the agent knows, and a generic curve for every other cell.

`electrodes.json` holds means of measured half cells. `make electrodes` builds it.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.features.cell_equation import ELECTRODES, TABLE_POINTS
from cellgauge.samples import Floats

CHARGED = np.linspace(0.0, 1.0, TABLE_POINTS)
LIMITS_SD_V = 0.12  # how far a battery's limits may lie outside those usual for its kind
GENERIC_KNEE_SHARE, GENERIC_KNEE_WIDTH = 0.45, 0.07  # of the voltage range, and of the capacity


class Limits(NamedTuple):
    v_min: float
    v_max: float

    @property
    def range_v(self) -> float:
        return self.v_max - self.v_min


class ElectrodePair(NamedTuple):
    name: str
    cathode: str
    chemistries: tuple[str, ...]
    """The values of `chemistry` that it stands for."""
    full_y: float
    """How charged the cathode is in a full cell."""
    silicon: float = 0.4
    """The typical `silicon` of its anode, as in the cell's equation."""
    tapered_c: tuple[float, float] = (0.0, 0.2)
    """At v_max with a current in this range, it counts as full."""
    v_min: tuple[float, float] = (2.45, 3.5)
    """This and the next are the usual ranges of the voltage limits."""
    v_max: tuple[float, float] = (3.9, 4.45)

    def cost_of(self, limits: Limits) -> float:
        """The negative log likelihood of these limits. It only decides a close call."""
        pairs = zip(limits, (self.v_min, self.v_max), strict=True)
        return sum(max(low - v, v - high, 0.0) ** 2 for v, (low, high) in pairs) / LIMITS_SD_V**2


LFP = ElectrodePair(
    "lfp", "lfp", ("lfp",), 1.0, tapered_c=(1.1, 1.1), v_min=(1.9, 3.2), v_max=(3.35, 4.2)
)
GENERIC = ElectrodePair("plain", "", ("lto", "sodium", "lead-acid"), 0.97, silicon=0.0)
ELECTRODE_PAIRS = {
    kind.name: kind
    for kind in (
        LFP,
        ElectrodePair("nickel-rich", "nickel-rich", ("nca", "nmc"), 0.94),
        ElectrodePair("nickel-rich with silicon", "nickel-rich", ("nca", "nmc"), 0.94, silicon=1.3),
        ElectrodePair("mid-nickel", "mid-nickel", ("nmc",), 0.9),
        ElectrodePair("lco", "lco", ("lco",), 0.93),
        ElectrodePair("lmo", "lmo", ("lmo",), 0.93),
        GENERIC,
    )
}


@cache
def tables(kind: ElectrodePair, limits: Limits) -> NDArray[np.void]:
    """The half-cell curves, as the kernels read them."""
    electrodes = np.zeros(1, ELECTRODES)
    if kind is GENERIC:
        knee_v = GENERIC_KNEE_SHARE * limits.range_v
        electrodes["cathode_v"] = limits.v_min + knee_v + (limits.range_v - knee_v) * CHARGED / 0.97
        electrodes["anode_v"] = 1.5 * knee_v * np.exp(-CHARGED / GENERIC_KNEE_WIDTH)
        electrodes["smeared_v"] = electrodes["anode_v"]
    else:
        anode_mv = _library()["anode_mv"]
        electrodes["cathode_v"] = np.divide(_library()["cathodes_mv"][kind.cathode], 1000)
        electrodes["anode_v"] = np.divide(anode_mv["sharp"], 1000)
        electrodes["smeared_v"] = np.divide(anode_mv["smeared"], 1000)
        electrodes["hysteresis_v"] = np.divide(anode_mv["hysteresis"], 1000)
    electrodes["anode_knot"] = _dense_knots(0.03)
    electrodes["cathode_knot"] = 1 - _dense_knots(0.03 if kind is LFP else 0.5)[::-1]
    return electrodes


def _dense_knots(width: float) -> Floats:
    """Knot positions that are densest within that width of the start, and flat past both ends."""
    knots = np.sqrt(np.clip(CHARGED, CHARGED[1], CHARGED[-2]) + width)
    return (knots - knots[0]) / (knots[-1] - knots[0])


@cache
def _library() -> dict:
    return json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"))
