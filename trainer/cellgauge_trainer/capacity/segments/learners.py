"""LASSO, XGBoost and LightGBM on standardised segments, with the paper's hyperparameters."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from lightgbm import LGBMRegressor
from sklearn.linear_model import Lasso
from xgboost import XGBRegressor

from cellgauge.samples import Floats

LASSO_PENALTIES = (0.001, 0.01, 0.1)


class Learner(StrEnum):
    LASSO = "LASSO"
    XGBOOST = "XGBoost"
    LIGHTGBM = "LightGBM"


@dataclass(frozen=True)
class Regression:
    learner: Learner
    seed: int = 0
    penalty: float = LASSO_PENALTIES[0]

    def fit(self, inputs: Floats, soh: Floats, base: Model | None = None) -> Model:
        """With a `base`, this fine-tunes it: what is learnt is a correction to its answers.

        Boosting then carries on from the old trees, and LASSO shrinks towards the old weights.
        """
        inputs_scale, soh_scale = _Scale.of(inputs), _Scale.of(soh)
        standard, stages = inputs_scale.apply(inputs), base.stages if base else ()
        left = soh_scale.apply(soh) - sum(stage.predict(standard) for stage in stages)
        return Model(inputs_scale, soh_scale, (*stages, self._regressor().fit(standard, left)))

    def _regressor(self) -> Any:
        if self.learner == Learner.LASSO:
            return Lasso(self.penalty, max_iter=10_000)
        common: dict[str, Any] = {"n_estimators": 100, "random_state": self.seed, "n_jobs": 1}
        if self.learner == Learner.XGBOOST:
            return XGBRegressor(learning_rate=0.1, max_depth=3, subsample=0.8, **common)
        return LGBMRegressor(learning_rate=0.05, colsample_bytree=0.9, verbose=-1, **common)


@dataclass(frozen=True)
class Model:
    inputs_scale: _Scale
    soh_scale: _Scale
    stages: tuple[Any, ...]

    def __call__(self, inputs: Floats) -> Floats:
        standard = self.inputs_scale.apply(inputs)
        soh = sum(stage.predict(standard) for stage in self.stages)
        return self.soh_scale.mean + self.soh_scale.spread * soh


@dataclass(frozen=True)
class _Scale:
    mean: Floats
    spread: Floats

    @classmethod
    def of(cls, values: Floats) -> _Scale:
        return cls(values.mean(axis=0), np.maximum(values.std(axis=0), 1e-9))

    def apply(self, values: Floats) -> Floats:
        return (values - self.mean) / self.spread
