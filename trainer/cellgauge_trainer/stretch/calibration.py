"""Corrects the network for what it does on measured cell types that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from cellgauge.health.capacity.stretch.network import StretchSettings
from cellgauge.samples import Floats
from cellgauge.units import Z90
from cellgauge_trainer.stretch.examples import SHORTEST_SHARE
from cellgauge_trainer.stretch.simulated import C_RATE_RANGE, CELSIUS_RANGE

WIDEST_SD = 0.1  # about what is known of a used battery without looking at it
GAINS = (1.0, 1.3)
ANSWERED_RATIOS = (0.6, 1.3)  # well inside the trained ones, at whose ends every guess stops
FASTEST_C_RATE = 8.0  # a stepped charger peaks above its usual rate

UNCALIBRATED = StretchSettings(
    shortest_share=SHORTEST_SHARE,
    rate_c=(C_RATE_RANGE[0], FASTEST_C_RATE),
    temperature_c=CELSIUS_RANGE,
    ratio=ANSWERED_RATIOS,
    widest_sd=WIDEST_SD,
    gain=1.0,
    noise_factor=1.0,
    least_bias=0.0,
    bias_per_move=0.0,
)


@dataclass(frozen=True)
class Trial:
    """A data set, as read by a network that had seen no measured cell of its chemistry."""

    name: str
    outputs: Floats
    """By example, stretch and output."""
    ratios: Floats

    def estimates(self, settings: StretchSettings) -> tuple[Floats, Floats, Floats]:
        """Error, noise and bias of each stretch."""
        ratio, noise, bias = settings.calibrated(*np.moveaxis(self.outputs[..., :3], -1, 0))
        return ratio - self.ratios[:, None], noise, bias

    def rmse(self, settings: StretchSettings) -> float:
        return float(np.sqrt(np.mean(self.estimates(settings)[0] ** 2)))

    def held(self, settings: StretchSettings) -> float:
        error, noise, bias = self.estimates(settings)
        return float(np.mean(np.abs(error) <= Z90 * np.hypot(noise, bias)))


def calibrate(trials: Sequence[Trial]) -> StretchSettings:
    """Each set counts alike. No band gets narrower than in simulation, which has weather."""
    gain = float(np.clip(1 / np.mean([_slope(trial) for trial in trials]), *GAINS))
    settings = UNCALIBRATED.model_copy(update={"gain": round(gain, 3)})
    scatter = np.sqrt(np.mean([_scatter(trial, settings) for trial in trials]))
    settings = settings.model_copy(update={"noise_factor": round(max(float(scatter), 1.0), 3)})
    candidates = [
        settings.model_copy(update={"least_bias": least / 400, "bias_per_move": per_move / 20})
        for least, per_move in product(range(25), range(1, 11))
    ]
    return min(candidates, key=lambda one: sum(_misfit(trial, one) for trial in trials))


def _weights(noise: Floats, bias: Floats) -> Floats:
    precision = 1 / (noise**2 + bias**2)
    return precision / precision.sum(axis=1, keepdims=True)


def _slope(trial: Trial) -> float:
    """How much of a true change shows in the mean of several stretches."""
    error, noise, bias = trial.estimates(UNCALIBRATED)
    move = trial.ratios - 1
    return float(1 + (_weights(noise, bias) * error).sum(axis=1) @ move / (move @ move))


def _scatter(trial: Trial, settings: StretchSettings) -> float:
    """The variance between stretches of one battery, over that which the network expects."""
    error, noise, _ = trial.estimates(settings)
    return float(np.mean(error.var(axis=1, ddof=1) / (noise**2).mean(axis=1)))


def _misfit(trial: Trial, settings: StretchSettings) -> float:
    """The Gaussian misfit of the mean of several stretches, in which the bias stays."""
    error, noise, bias = trial.estimates(settings)
    weights = _weights(noise, bias)
    variance = (weights * bias).sum(axis=1) ** 2 + ((weights * noise) ** 2).sum(axis=1)
    return float(np.mean((weights * error).sum(axis=1) ** 2 / variance + np.log(variance)))
