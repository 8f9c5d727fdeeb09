"""From a table of cells to a grader. Every step that learns anything is in `fit_grader`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellgauge.models.network import Network
from cellgauge.samples import Floats
from cellgauge_trainer.grade import classes
from cellgauge_trainer.grade.classes import CLASSES, MIN_POPULATION, TAIL, UNLABELLED
from cellgauge_trainer.grade.material import material_effects
from cellgauge_trainer.grade.methods import METHODS, Forward, Training
from cellgauge_trainer.grade.options import Method, Selection
from cellgauge_trainer.grade.selection import ALL, select
from cellgauge_trainer.grade.tensor import INPUT, Tensor, to_onnx

CLIP_SPREADS = 3.0  # a cell that fails fast is extreme, and must not drag a fit with it
DOUBT = 0.02  # of each answer goes to the class shares, so that no class is ever ruled out
READS_ALL = (Method.LIFE_FOREST, Method.LIFE_PROCESS, Method.LIFE_BLEND)


@dataclass(frozen=True)
class Recipe:
    method: Method
    selection: Selection | None = None
    """None: all indicators for the methods that weigh them, and by correlation for the rest."""
    material_feature: bool = True
    scale_by_material: bool = True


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

    def probabilities(self, cells: pd.DataFrame) -> Floats:
        """Before calibration."""
        x = _inputs(cells, self.scaling, self.indicators, self.material_feature)
        return Network(to_onnx(self._doubting(INPUT), x.shape[1], CLASSES), self.method)(x)

    def export(self, sharpness: float) -> bytes:
        """The calibrated graph, from raw indicators, of a grader trained on one material."""
        if self.material_feature or len(self.scaling.materials) > 1:
            raise ValueError("a bundle's grader serves one material")
        scaling, names = self.scaling, self.indicators
        x = (INPUT - scaling.centres[names].iloc[-1]) / scaling.spreads[names].iloc[-1]
        lift = self._doubting(Tensor("Clip", x, -CLIP_SPREADS, CLIP_SPREADS)) / self.shares
        calibrated = (Tensor("Log", lift) * sharpness + np.log(self.shares)).softmax()
        return to_onnx(calibrated, len(names), CLASSES)

    def _doubting(self, x: Tensor) -> Tensor:
        return self.forward(x).normalised() * (1 - DOUBT) + DOUBT * self.shares


def fit_grader(cells: pd.DataFrame, recipe: Recipe, seed: int = 0) -> Grader:
    """With labels of fewer than two classes, the grader repeats the class shares."""
    labels, life_scores = cells["label"].to_numpy(), classes.life_scores(cells)
    can_learn = len(set(labels) - {UNLABELLED}) > 1
    method = recipe.method if can_learn else Method.ALWAYS_NORMAL
    scaling = Scaling.of(cells, by_material=recipe.scale_by_material)
    default = Selection.ALL if method in READS_ALL else Selection.CORRELATION
    names = select(scaling.apply(cells, ALL), life_scores, recipe.selection or default)
    feature = _material_feature(cells) if recipe.material_feature and can_learn else {}
    training = Training(_inputs(cells, scaling, names, feature), labels, life_scores, seed)
    return Grader(method, names, scaling, feature, training.shares, METHODS[method](training))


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
