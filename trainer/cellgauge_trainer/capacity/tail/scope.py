"""The rates, voltages and temperatures that the labels vouch for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cellgauge.health.capacity.networks.training_range import Range
from cellgauge_trainer.capacity.calibration import trained_range
from cellgauge_trainer.capacity.tail.examples import Tails

VOLTAGE_MARGIN_V, TAIL_TEMPERATURE_MARGIN_K = 0.06, 8.0
RATE_MARGIN, END_RATE_MARGIN = 0.25, 0.5  # relative


@dataclass(frozen=True)
class Scope:
    voltage_v: Range
    rate_c: Range
    end_rate_c: Range
    temperature_c: Range | None

    @classmethod
    def of(cls, tails: Tails) -> Scope:
        labelled = tails[tails.labelled]
        highest_v, highest_c = labelled.views.max(axis=3).reshape(-1, 2).astype(float).T
        temperature_c = None
        if np.isfinite(labelled.temperature_c).any():
            temperature_c = trained_range(labelled.temperature_c, TAIL_TEMPERATURE_MARGIN_K)
        return cls(
            voltage_v=trained_range(highest_v, VOLTAGE_MARGIN_V),
            rate_c=trained_range(highest_c, RATE_MARGIN, relative=True),
            end_rate_c=trained_range(labelled.end_rate_c, END_RATE_MARGIN, relative=True),
            temperature_c=temperature_c,
        )
