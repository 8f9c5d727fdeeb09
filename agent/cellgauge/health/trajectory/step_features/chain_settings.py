"""The settings of a chain, as its bundle holds them."""

from typing import Self

import numpy as np
from pydantic import BaseModel, Field, PositiveFloat, model_validator

from cellgauge.health.trajectory.step_features import transfer
from cellgauge.health.trajectory.step_features.drift import StepSettings
from cellgauge.health.trajectory.step_features.step_names import by_name
from cellgauge.samples import Floats

SCATTER_SHARES = (0.2, 0.4, 0.6, 0.8)  # of life
BEYOND_SOURCES_K = 10.0
FINGERPRINT_REACH_K = 5.0


class Layout(BaseModel, frozen=True, allow_inf_nan=False):
    """What a chain reads. Its networks work on each feature's change since the cell was new."""

    step_ends: list[float]
    fingerprint: list[str] = Field(min_length=1)
    features: list[str] = Field(min_length=1)

    def read(self, signature: Floats) -> tuple[Floats, Floats]:
        """The new cell's cut-off voltages and the changes, with NaN for what was not measured."""
        found, missing = by_name(signature, self.step_ends), np.full(2, np.nan)
        cutoffs_v = [found.get(name, missing)[0] for name in self.fingerprint]
        new, now = np.transpose([found.get(name, missing) for name in self.features])
        return np.array(cutoffs_v), now - new


class Sources(BaseModel, frozen=True, allow_inf_nan=False):
    """How the training cells aged. The first three lists go with `sources_c`."""

    cutoffs_v: list[list[float]]
    lives_cycles: list[PositiveFloat]
    horizons_cycles: list[PositiveFloat]
    """The last cycle that each source's network knows."""
    life_scatter: PositiveFloat
    """The standard deviation of log life among the cells of one source."""
    scatters: list[list[PositiveFloat]]
    """The standard deviation of each feature's change among those cells, at `SCATTER_SHARES`."""
    temperatures_known: bool

    def fingerprint(self, cutoffs_v: Floats, apart_c: Floats) -> Floats:
        """The new cell's cut-off voltages, less those of the nearest source. Zero where unmeasured.

        A few degrees from that source, the voltages show the temperature more than the cell. So the
        difference fades out with `apart_c`.
        """
        nearest = np.abs(apart_c).argmin()
        share = max(1 - abs(apart_c[nearest]) / FINGERPRINT_REACH_K, 0.0)
        return share * np.nan_to_num(cutoffs_v - self.cutoffs_v[nearest])


class ChainSettings(StepSettings, frozen=True):
    sources_c: list[float] = Field(min_length=1)
    activation_ev: float
    horizon_cycles: float = Field(gt=0)
    layout: Layout | None = None
    """None, as is `sources`, for a chain that reads the signature's fixed points alone."""
    sources: Sources | None = None
    rate_known_cycles: float = 0.0
    """Before this age, a chain with no layout takes its scores from Arrhenius' law."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        layout, sources, count = self.layout, self.sources, len(self.sources_c)
        if layout is None and sources is None:
            return self
        if not (
            layout
            and sources
            and len(sources.lives_cycles) == len(sources.horizons_cycles) == count
            and np.shape(sources.cutoffs_v) == (count, len(layout.fingerprint))
            and np.shape(sources.scatters) == (len(layout.features), len(SCATTER_SHARES))
        ):
            raise ValueError("layout, sources and sources_c do not match: train the chain again")
        return self

    def temperature_of(self, measured_c: float | None) -> float | None:
        """The temperature to assume for a battery. None if it is too far from all sources."""
        if measured_c is None or (self.sources and not self.sources.temperatures_known):
            return self.sources_c[0] if len(self.sources_c) == 1 else None
        beyond_c = max(min(self.sources_c) - measured_c, measured_c - max(self.sources_c))
        return measured_c if beyond_c <= BEYOND_SOURCES_K else None

    def expected_scores(self, temperature_c: float) -> Floats:
        """Each source's AT, by Arrhenius."""
        sources_c = np.array(self.sources_c)
        return transfer.arrhenius_scores(temperature_c, sources_c, self.activation_ev)[:, 0]
