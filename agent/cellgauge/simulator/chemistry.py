"""Kinds of cell. The curves are analytic, shaped like the real ones and fitted to none.

A resting voltage is the cathode's potential less the anode's. Ageing takes lithium, so an old
cell fills less of its anode, and graphite's steps move towards full.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cellgauge.samples import Floats

LOWEST_SOC, HIGHEST_SOC, OCV_POINTS = -0.1, 1.1, 2401
CURVE_SOC = np.linspace(LOWEST_SOC, HIGHEST_SOC, OCV_POINTS)
STEEP_KNEE = 0.01
OVERDRIVE_V = 0.6  # the most that a curve goes past a limit


@dataclass(frozen=True)
class Chemistry:
    """Resistances are the volts that 1C drops across them in a new cell at 25 °C."""

    name: str
    v_min: float
    v_max: float
    absorption_v: float
    float_v: float
    inverter_stop_v: float
    ohmic_v: float
    fast_v: float
    slow_v: float
    diffusion_h: float
    """How far the particles' surface runs ahead of their bulk at 1C, as a share of capacity."""
    diffusion_activation_k: float
    hysteresis_v: float
    """Half the gap between the resting voltages after a charge and after a discharge."""
    body_v: Callable[[Floats, float], Floats] = field(repr=False)
    """The curve without its steep ends, from the state of charge and the health."""
    empty_knee: float
    full_knee: float
    """The share of capacity over which an end steepens by a factor of e."""

    @property
    def full_v(self) -> float:
        """Where a BMS calls a tapering charge full: LFP is so as soon as it leaves its plateau."""
        return self.absorption_v if self.full_knee < STEEP_KNEE else self.v_max

    def resting_v(self, health: float = 1.0) -> Floats:
        """The resting voltage at each of CURVE_SOC: `v_min` at 0 and `v_max` at 1."""
        first_v, last_v = self.body_v(np.array([0.0, 1.0]), health)
        fall_v = (first_v - self.v_min) * _knee(-CURVE_SOC / self.empty_knee)
        rise_v = (self.v_max - last_v) * _knee((CURVE_SOC - 1) / self.full_knee)
        curve_v = self.body_v(CURVE_SOC, health) - fall_v + rise_v
        return np.clip(curve_v, self.v_min - OVERDRIVE_V, self.v_max + OVERDRIVE_V)


def _knee(past_end: Floats) -> Floats:
    """Exponential up to the end, and straight beyond it."""
    return np.exp(np.minimum(past_end, 0.0)) + np.maximum(past_end, 0.0)


def _step(x: Floats, at: float, width: float) -> Floats:
    return 0.5 * (1 + np.tanh((x - at) / width))


def _graphite_v(filled: Floats) -> Floats:
    """`filled` is 1 in a new, full cell."""
    dilute_v = 0.25 * np.exp(-filled / 0.035)
    return 0.215 + dilute_v - 0.085 * _step(filled, 0.2, 0.09) - 0.038 * _step(filled, 0.62, 0.035)


def _lfp_v(soc: Floats, health: float) -> Floats:
    return 3.414 + 0.016 * soc - _graphite_v(soc * health)


def _nmc_v(soc: Floats, health: float) -> Floats:
    x = 1 - (1 - soc) * (0.5 + 0.5 * health)
    cathode_v = 3.635 + 0.2 * x + 0.42 * x**3 + 0.025 * _step(x, 0.55, 0.1)
    return cathode_v - _graphite_v(soc * health)


def _nca_v(soc: Floats, health: float) -> Floats:
    x = 1 - (1 - soc) * (0.5 + 0.5 * health)
    cathode_v = 3.47 + 0.5 * x + 0.26 * x**2 + 0.03 * _step(x, 0.78, 0.06)
    return cathode_v - _graphite_v(soc * health)


def _sodium_v(soc: Floats, health: float) -> Floats:
    """A layered oxide on hard carbon, which slopes for a third and then lies flat."""
    hard_carbon_v = 0.06 + 0.85 * np.exp(-soc * health / 0.16)
    return 2.85 + 0.35 * soc + 0.72 * soc**2 + 0.06 * _step(soc, 0.45, 0.07) - hard_carbon_v


LFP = Chemistry(
    "lfp",
    v_min=2.5,
    v_max=3.65,
    absorption_v=3.45,
    float_v=3.375,
    inverter_stop_v=3.0,
    ohmic_v=0.04,
    fast_v=0.035,
    slow_v=0.025,
    diffusion_h=0.035,
    diffusion_activation_k=6000.0,
    hysteresis_v=0.016,
    body_v=_lfp_v,
    empty_knee=0.02,
    full_knee=0.005,
)
NMC = Chemistry(
    "nmc",
    v_min=3.0,
    v_max=4.2,
    absorption_v=4.1,
    float_v=4.05,
    inverter_stop_v=3.3,
    ohmic_v=0.05,
    fast_v=0.03,
    slow_v=0.02,
    diffusion_h=0.02,
    diffusion_activation_k=4200.0,
    hysteresis_v=0.004,
    body_v=_nmc_v,
    empty_knee=0.015,
    full_knee=0.03,
)
NCA = Chemistry(
    "nca",
    v_min=2.5,
    v_max=4.2,
    absorption_v=4.1,
    float_v=4.05,
    inverter_stop_v=3.1,
    ohmic_v=0.07,
    fast_v=0.04,
    slow_v=0.03,
    diffusion_h=0.03,
    diffusion_activation_k=4200.0,
    hysteresis_v=0.008,
    body_v=_nca_v,
    empty_knee=0.02,
    full_knee=0.03,
)
SODIUM = Chemistry(
    "sodium",
    v_min=1.5,
    v_max=4.0,
    absorption_v=3.9,
    float_v=3.8,
    inverter_stop_v=2.2,
    ohmic_v=0.07,
    fast_v=0.05,
    slow_v=0.03,
    diffusion_h=0.02,
    diffusion_activation_k=3200.0,
    hysteresis_v=0.012,
    body_v=_sodium_v,
    empty_knee=0.025,
    full_knee=0.03,
)
CHEMISTRIES = {chemistry.name: chemistry for chemistry in (LFP, NMC, NCA, SODIUM)}
