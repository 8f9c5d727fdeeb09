"""The forward passes of fitted models, as ONNX."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from onnx import TensorProto

from cellgauge.samples import Floats
from cellgauge_trainer.grade.mixture import Mixture
from cellgauge_trainer.grade.tensor import Tensor, Weights


def mixture_probabilities(x: Tensor, mixture: Mixture) -> Tensor:
    whiten, offsets = mixture.whitening()
    components, dimensions = mixture.means.shape
    centres = np.einsum("cd,cde->ce", mixture.means, whiten).ravel()
    side_by_side = x @ Weights(np.hstack(list(whiten))) - centres
    white = Tensor("Reshape", side_by_side, [-1, components, dimensions])
    posterior = ((white * white).sum(2) * -0.5 + offsets).softmax()
    return (Tensor("Unsqueeze", posterior, [2]) * mixture.membership).sum(1)


def rbf_kernel(x: Tensor, centres: Floats, gamma: float) -> Tensor:
    offsets = Tensor("Unsqueeze", x, [1]) - Weights(centres)
    return Tensor("Exp", (offsets * offsets).sum(2) * -gamma)


def normal_bins(mean: Tensor, sd: float, limits: Floats) -> Tensor:
    """The chances that a normal variable lies under, between and over two limits."""
    over = Tensor("Erf", (mean - limits) / (sd * np.sqrt(2))) * 0.5 + 0.5
    low, high = (Tensor("Gather", over, [index], axis=1) for index in range(2))
    return Tensor("Concat", Tensor("Sub", 1.0, low), low - high, high, axis=1)


def forest_mean(x: Tensor, trees: Sequence[Any], values: Sequence[Floats]) -> Tensor:
    """The mean over scikit-learn trees of the reached leaf's values.

    All trees descend together through flat tables, which in int8 take 7 bytes a node.
    """

    def indices(parts: Iterable[np.ndarray]) -> Tensor:
        whole = np.concatenate(list(parts))
        return Tensor("Cast", whole.astype(np.min_scalar_type(whole.max())), to=TensorProto.INT64)

    def hops(children: np.ndarray) -> np.ndarray:  # a child follows its parent; a leaf stays
        return np.maximum(children - np.arange(len(children)), 0)

    left = indices(hops(tree.children_left) for tree in trees)
    right = indices(hops(tree.children_right) for tree in trees)
    features = indices(np.maximum(tree.feature, 0) for tree in trees)
    thresholds = Weights(np.concatenate([tree.threshold for tree in trees]))
    roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
    node = Tensor("Cast", x.zeros(), to=TensorProto.INT64) + roots
    for _ in range(max(tree.max_depth for tree in trees)):
        value = Tensor("GatherElements", x, Tensor("Gather", features, node), axis=1)
        goes_left = Tensor("LessOrEqual", value, Tensor("Gather", thresholds, node))
        node += Tensor("Where", goes_left, *(Tensor("Gather", to, node) for to in (left, right)))
    return Tensor("Gather", Weights(np.concatenate(values)), node).sum(1) / float(len(trees))
