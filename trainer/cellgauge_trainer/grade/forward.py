"""The forward passes of fitted models, as ONNX."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from onnx import TensorProto

from cellgauge.samples import Floats
from cellgauge_trainer.grade.mixture import Mixture
from cellgauge_trainer.grade.tensor import Tensor

LEAF_LEVELS = 255


def mixture_probabilities(x: Tensor, mixture: Mixture) -> Tensor:
    whiten, offsets = mixture.whitening()
    components, dimensions = mixture.means.shape
    centres = np.einsum("cd,cde->ce", mixture.means, whiten).ravel()
    white = Tensor("Reshape", x @ np.hstack(list(whiten)) - centres, [-1, components, dimensions])
    posterior = ((white * white).sum(2) * -0.5 + offsets).softmax()
    return (Tensor("Unsqueeze", posterior, [2]) * mixture.membership).sum(1)


def rbf_kernel(x: Tensor, centres: Floats, gamma: float) -> Tensor:
    own = Tensor("ReduceSum", x * x, [1])
    return Tensor("Exp", (x @ (2 * centres.T) - own - np.square(centres).sum(axis=1)) * gamma)


def normal_bins(mean: Tensor, sd: float, limits: Floats) -> Tensor:
    """The chances that a normal variable lies under, between and over two limits."""
    over = Tensor("Erf", (mean - limits) / (sd * np.sqrt(2))) * 0.5 + 0.5
    low, high = (Tensor("Gather", over, [index], axis=1) for index in range(2))
    return Tensor("Concat", Tensor("Sub", 1.0, low), low - high, high, axis=1)


def forest_mean(x: Tensor, trees: Sequence[Any], values: Sequence[Floats]) -> Tensor:
    """The mean over scikit-learn trees of the reached node's values, which are from 0 to 1.

    All trees descend together through flat tables, which are a fifth the size of ONNX's own.
    """
    roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])

    def table(parts: Sequence[np.ndarray], kind: int = TensorProto.INT64) -> Tensor:
        whole = np.concatenate(parts)
        return Tensor("Cast", whole.astype(np.min_scalar_type(whole.max())), to=kind)

    def children(side: str) -> Tensor:  # a leaf leads to itself
        own = (getattr(tree, side) for tree in trees)
        within = (np.where(child < 0, np.arange(len(child)), child) for child in own)
        return table([child + root for child, root in zip(within, roots, strict=True)])

    left, right = children("children_left"), children("children_right")
    features = table([np.maximum(tree.feature, 0) for tree in trees])
    thresholds = np.concatenate([tree.threshold for tree in trees])
    node = Tensor("Cast", x.zeros(), to=TensorProto.INT64) + roots
    for _ in range(max(tree.max_depth for tree in trees)):
        value = Tensor("GatherElements", x, Tensor("Gather", features, node), axis=1)
        goes_left = Tensor("LessOrEqual", value, Tensor("Gather", thresholds, node))
        node = Tensor("Where", goes_left, *(Tensor("Gather", to, node) for to in (left, right)))
    levels = table([np.rint(v * LEAF_LEVELS).astype(int) for v in values], TensorProto.FLOAT)
    return Tensor("Gather", levels, node).sum(1) / float(LEAF_LEVELS * len(trees))
