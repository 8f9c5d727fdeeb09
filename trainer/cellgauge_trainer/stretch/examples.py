"""What the network learns from: stretches, a learnt curve, and the ratio of their capacities.

An example has several stretches of one battery at one age, because the agent averages them.

Judged on single stretches, the network would lean towards the usual capacity, and no averaging
could undo that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellgauge.features.phases import Curve
from cellgauge.health.capacity.stretch.inputs import Binned, network_inputs
from cellgauge.samples import Floats

SHORTEST_SHARE = 0.25  # of the learnt capacity
TOGETHER = 4  # stretches in an example
RATIOS = (0.5, 1.4)


@dataclass(frozen=True)
class Examples:
    inputs: np.ndarray
    """By example, stretch and input."""
    ratios: np.ndarray
    """NaN where the learnt curve is of another cell type."""

    @classmethod
    def of(
        cls, stretches: Sequence[Binned], learnt: Binned, learnt_soh: Floats, ratios: Floats
    ) -> "Examples":
        """Each of the `stretches` is stacked, with a row for each example."""
        inputs = [network_inputs(stretch, learnt, learnt_soh) for stretch in stretches]
        return cls(np.stack(inputs, axis=1, dtype=np.float32), ratios.astype(np.float32))

    @classmethod
    def join(cls, parts: Sequence["Examples"]) -> "Examples":
        inputs, ratios = [one.inputs for one in parts], [one.ratios for one in parts]
        return cls(np.concatenate(inputs), np.concatenate(ratios))


def part(curve: Curve, from_ah: float, to_ah: float) -> Curve:
    inner = (from_ah < curve.charge_ah) & (curve.charge_ah < to_ah)
    points_ah = np.concatenate([[from_ah], curve.charge_ah[inner], [to_ah]])
    totals = (np.interp(points_ah, curve.charge_ah, y) for y in (curve.energy_wh, curve.time_s))
    return Curve(points_ah, *totals)


def draw_spans(sizes: Floats, shortest: float, random: np.random.Generator) -> Floats:
    """Where the stretches of examples start and end, in whole charges of these sizes.

    Each example has its own habit of where to start. From one habit for all, such as a scoring
    rule's, a network would learn where empty lies without reading it, and take another for fade.
    """
    count = len(sizes)
    habit, firmness = random.beta(2.0, 3.5, count), random.uniform(4, 20, count)
    depth = random.beta(habit * firmness, (1 - habit) * firmness, (TOGETHER, count))
    start = np.maximum(sizes - shortest, 0.0) * depth
    end = np.minimum(start + shortest + 0.5 * random.random(start.shape), sizes)
    return np.stack([start, end], axis=1)
