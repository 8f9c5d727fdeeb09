"""From a table of cells to a grader. Every step that learns anything is in `fit_graders`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from cellgauge.models.network import Network
from cellgauge.samples import Floats
from cellgauge_trainer.grade import classes
from cellgauge_trainer.grade.classes import CLASSES, MIN_POPULATION, TAIL, UNLABELLED
from cellgauge_trainer.grade.material import material_effects
from cellgauge_trainer.grade.methods import Forward, Training
from cellgauge_trainer.grade.options import Method, Selection
from cellgauge_trainer.grade.selection import ALL, select
from cellgauge_trainer.grade.tensor import INPUT, Precision, Tensor, to_onnx

CLIP_SPREADS = 3.0  # a cell that fails fast is extreme, and must not drag a fit with it
# Of each answer goes to the class shares, so that no class is ever ruled out.
SMOOTHING = 0.02
READS_ALL = (Method.LIFE_FOREST, Method.LIFE_PROCESS, Method.LIFE_BLEND, Method.LIFE_LINE)


@dataclass(frozen=True)
class Preparation:
    """What is done to the indicators before a method sees them."""

    selection: Selection | None = None
    """None: all indicators for the methods that weigh them, and by correlation for the rest."""
    material_feature: bool = True
    scale_by_material: bool = True


USUAL = Preparation()


@dataclass(frozen=True)
class Scaling:
    """Median and spread of each indicator, by material. The last row is of all cells."""

    materials: pd.Index
    centres: pd.DataFrame
    spreads: pd.DataFrame

    @classmethod
    def of(cls, cells: pd.DataFrame, *, by_material: bool) -> "Scaling":
        groups = dict(iter(cells[ALL].groupby(cells["material"]))) if by_material else {}
        groups = {name: own for name, own in groups.items() if len(own) >= MIN_POPULATION}
        low, centres, high = np.stack(
            [np.quantile(own, [TAIL, 0.5, 1 - TAIL], 0) for own in (*groups.values(), cells[ALL])],
            axis=1,
        )
        spreads = np.where(high - low > 1e-9, (high - low) / 2, 1.0)
        return cls(pd.Index(groups), *(pd.DataFrame(a, columns=ALL) for a in (centres, spreads)))

    def apply(self, cells: pd.DataFrame, names: list[str]) -> Floats:
        rows = self.materials.get_indexer(cells["material"])
        centres, spreads = (table[names].to_numpy()[rows] for table in (self.centres, self.spreads))
        return ((cells[names].to_numpy() - centres) / spreads).clip(-CLIP_SPREADS, CLIP_SPREADS)


@dataclass(frozen=True)
class Grader:
    method: Method
    indicators: list[str]
    scaling: Scaling
    material_feature: dict[str, float]
    shares: Floats
    forward: Forward
    precision: Precision = "float32"
    sharpness: float = 1.0
    """The calibration: the power to which each probability over its class share is raised."""

    def probabilities(self, cells: pd.DataFrame) -> Floats:
        x = _inputs(cells, self.scaling, self.indicators, self.material_feature)
        graph = to_onnx(self._calibrated(INPUT), x.shape[1], CLASSES, self.precision)
        return Network(graph, self.method)(x)

    def export(self) -> bytes:
        """The graph from raw indicators, of a grader trained on one material."""
        if self.material_feature or len(self.scaling.materials) > 1:
            raise ValueError("a bundle's grader serves one material")
        scaling, names = self.scaling, self.indicators
        x = (INPUT - scaling.centres[names].iloc[-1]) / scaling.spreads[names].iloc[-1]
        output = self._calibrated(Tensor("Clip", x, -CLIP_SPREADS, CLIP_SPREADS))
        return to_onnx(output, len(names), CLASSES, self.precision)

    def _calibrated(self, x: Tensor) -> Tensor:
        lift = self.forward(x).normalised() * ((1 - SMOOTHING) / self.shares) + SMOOTHING
        return (Tensor("Log", lift) * self.sharpness + np.log(self.shares)).softmax()


def fit_grader(
    cells: pd.DataFrame, method: Method, preparation: Preparation = USUAL, seed: int = 0
) -> Grader:
    return fit_graders(cells, [method], preparation, seed)[method]


def fit_graders(
    cells: pd.DataFrame, methods: Sequence[Method], preparation: Preparation, seed: int = 0
) -> dict[Method, Grader]:
    """With labels of fewer than two classes, each grader repeats the class shares."""
    labels, life_scores = cells["label"].to_numpy(), classes.life_scores(cells)
    can_learn = len(set(labels) - {UNLABELLED}) > 1
    scaling = Scaling.of(cells, by_material=preparation.scale_by_material)
    feature = _material_feature(cells) if preparation.material_feature and can_learn else {}

    @cache
    def prepared(selection: Selection) -> tuple[list[str], Training]:
        names = select(scaling.apply(cells, ALL), life_scores, selection)
        return names, Training(_inputs(cells, scaling, names, feature), labels, life_scores, seed)

    def fit(method: Method) -> Grader:
        default = Selection.ALL if method in READS_ALL else Selection.CORRELATION
        names, training = prepared(preparation.selection or default)
        return Grader(method, names, scaling, feature, training.shares, training.fit(method))

    return {method: fit(method if can_learn else Method.ALWAYS_NORMAL) for method in methods}


def _material_feature(cells: pd.DataFrame) -> dict[str, float]:
    """The material effects, scaled like the indicators."""
    if not (effects := material_effects(cells)):
        return {}
    spread = cells["material"].map(effects).fillna(0.0).std()
    return {name: effect / spread for name, effect in effects.items()} if spread > 1e-6 else {}


def _inputs(
    cells: pd.DataFrame, scaling: Scaling, names: list[str], feature: dict[str, float]
) -> Floats:
    x = scaling.apply(cells, names)
    if not feature:
        return x
    return np.column_stack([x, cells["material"].map(feature).fillna(0.0)])
