"""The material feature: a linear mixed-effects model of life (DELTA's Note 6)."""

import warnings

import numpy as np
import pandas as pd

MIN_RESIDUAL_CELLS = 3


def material_effects(cells: pd.DataFrame) -> dict[str, float]:
    """Each material's random effect on log life, beyond temperature and charge rate.

    Only cells with a visible life count. Empty where materials cannot be compared.
    """
    known = cells.dropna(subset=["cycle_life", "material"])
    if known["material"].nunique() < 2:
        return {}
    from statsmodels.regression.mixed_linear_model import MixedLM  # slow to import

    design = _fixed_effects(known)
    log_life = np.log(known["cycle_life"].to_numpy(float))
    if len(known) < design.shape[1] + MIN_RESIDUAL_CELLS or np.ptp(log_life) == 0:
        return {}
    with warnings.catch_warnings():
        # With a handful of materials the variance often lies on its boundary, which is a result.
        warnings.simplefilter("ignore")
        try:
            fit = MixedLM(log_life, design, known["material"].to_numpy(str)).fit(method="powell")
            effects = {str(name): float(row.iloc[0]) for name, row in fit.random_effects.items()}
        except (np.linalg.LinAlgError, ValueError):  # no variance is left for the material
            return {}
    return effects if np.isfinite(list(effects.values())).all() else {}


def _fixed_effects(cells: pd.DataFrame) -> np.ndarray:
    """An intercept, and each condition that adds something to the columns before it."""
    design = np.ones((len(cells), 1))
    for condition in (cells["temperature_c"], np.log(cells["charge_rate_c"])):
        wider = np.column_stack([design, (condition - condition.mean()).fillna(0.0)])
        if np.linalg.matrix_rank(wider) == wider.shape[1]:
            design = wider
    return design
