"""How a trained model errs on cells that it never saw, as cross-validation measured it."""

import math

from pydantic import BaseModel, PositiveFloat

from cellgauge.health.capacity.evidence import Evidence

CYCLER_BIAS = 0.001  # of nominal: even two channels of one cycler differ by about this


class Calibration(BaseModel, defer_build=True):
    noise_factor: float
    """Turns the model's estimate of its error into the part that averages out."""
    bias_factor: float
    """Turns that estimate into the part that stays with a battery."""
    full_factor: PositiveFloat = 1.0
    """Scales both for a charge that reached full."""
    least_bias: float = CYCLER_BIAS
    """A share of nominal that is added to the bias, whatever the guess."""
    correlations: dict[str, float] = {}
    """The correlation of this model's errors with those of the bundle's other methods."""

    def evidence(
        self, method: str, soh: float, guess: float, full: bool, nominal_ah: float, model: str
    ) -> Evidence:
        guess_ah = guess * nominal_ah * (self.full_factor if full else 1.0)
        bias_ah = math.hypot(self.bias_factor * guess_ah, self.least_bias * nominal_ah)
        noise_ah = self.noise_factor * guess_ah
        return Evidence(method, soh * nominal_ah, noise_ah, bias_ah, model, basis="profile")
