"""The expected cost of a screening policy (DELTA's Note 4). The defaults are that note's."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from cellgauge.health.grade.settings import FlagRates


class Prices(BaseModel):
    """For one period, in any one currency."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    cells: float = Field(1.3e10, gt=0, le=1e15)
    failure_probability: float = Field(1.5e-5, ge=0, le=1)
    failure_cost: float = Field(50_000.0, ge=0, le=1e15)
    recheck_cost: float = Field(0.165, ge=0, le=1e15)
    labels: float = Field(10_000, ge=0, le=1e15)
    label_cost: float = Field(750.0, ge=0, le=1e15)
    system_cost: float = Field(2.75e6, ge=0, le=1e15)
    sampled_share: float = Field(0.2, ge=0, le=1)
    sampling_coverage: float = Field(0.5, ge=0, le=1)

    @property
    def miss_cost(self) -> float:
        """The expected loss from one risky cell that is let through."""
        return self.failure_probability * self.failure_cost


@dataclass(frozen=True)
class Policy:
    policy: str
    threshold: float | None
    rechecked_share: float
    missed_share: float
    """The share of all cells that are risky and let through."""
    cost: float
    saving: float
    """Against no screening."""


def no_screening(prices: Prices, risk_rate: float) -> Policy:
    return _priced("no screening", prices, risk_rate, 0.0, risk_rate)


def random_sampling(prices: Prices, risk_rate: float) -> Policy:
    missed = (1 - prices.sampling_coverage * prices.sampled_share) * risk_rate
    return _priced("random sampling", prices, risk_rate, prices.sampled_share, missed)


def recheck_all(prices: Prices, risk_rate: float) -> Policy:
    """Not in the note, but the rival that a grader must beat wherever inspection is cheap."""
    return _priced("recheck all", prices, risk_rate, 1.0, 0.0)


def graded(
    name: str, prices: Prices, risk_rate: float, rates: FlagRates, threshold: float
) -> Policy:
    caught, false_alarms = (
        float(np.interp(threshold, np.linspace(0, 1, len(flagged)), flagged))
        for flagged in (rates.of_risky, rates.of_sound)
    )
    rechecked = risk_rate * caught + (1 - risk_rate) * false_alarms
    upkeep = prices.labels * prices.label_cost + prices.system_cost
    policy = _priced(name, prices, risk_rate, rechecked, risk_rate * (1 - caught), upkeep)
    return replace(policy, threshold=threshold)


def best_threshold(prices: Prices, risk_rate: float, trained_risk_rate: float) -> float:
    """The probability of risk over which a recheck is cheaper than the expected loss.

    A grader's probabilities hold for the risk rate that it was trained on, so another rate
    shifts the odds. The threshold rests on no cross-validated outcome.
    """
    if prices.recheck_cost >= prices.miss_cost or risk_rate == 0:
        return 1.0
    against = prices.recheck_cost * trained_risk_rate * (1 - risk_rate)
    favour = (prices.miss_cost - prices.recheck_cost) * (1 - trained_risk_rate) * risk_rate
    return against / (against + favour)


def _priced(
    name: str,
    prices: Prices,
    risk_rate: float,
    rechecked: float,
    missed: float,
    upkeep: float = 0.0,
) -> Policy:
    per_cell = missed * prices.miss_cost + rechecked * prices.recheck_cost
    total, unscreened = (
        prices.cells * per_cell + upkeep,
        prices.cells * (risk_rate * prices.miss_cost),
    )
    return Policy(name, None, rechecked, missed, total, unscreened - total)
