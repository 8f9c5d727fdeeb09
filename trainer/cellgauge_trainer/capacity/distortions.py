"""What real sensors and loggers do to a log: for training on, and for scoring against."""

from dataclasses import dataclass

import numpy as np

from cellgauge.gaps import NEVER_A_GAP_S
from cellgauge.samples import Samples


@dataclass(frozen=True)
class Distortion:
    current_gain: float = 1.0
    offset_v: float = 0.0
    cable_v: float = 0.0
    """The drop over a cable, at the log's mean current by charge."""
    noise_v: float = 0.0
    noise_share: float = 0.0
    """The noise, as a share of the current."""
    resolution_v: float = 0.0
    keep_every: int = 1
    doubled: bool = False
    """Whether a sample is put between each two."""

    def __call__(self, samples: Samples, random: np.random.Generator, series: int = 1) -> Samples:
        rows = _thinned(samples, self.keep_every).rows.copy()
        if self.doubled:
            rows = _doubled(rows)
        noise = random.normal(size=(2, len(rows)))
        rows["voltage_v"] += series * (self.offset_v + self.noise_v * noise[0])
        if self.cable_v and len(rows):
            current_a = rows["current_a"]
            mean_a = np.nansum(current_a**2) / np.nansum(np.abs(current_a))
            rows["voltage_v"] += series * self.cable_v * current_a / mean_a
        rows["current_a"] *= self.current_gain + self.noise_share * noise[1]
        if step_v := series * self.resolution_v:
            rows["voltage_v"] = step_v * np.round(rows["voltage_v"] / step_v)
        return Samples(rows)


CLEAN = Distortion()
FOR_TRAINING = (
    CLEAN,
    Distortion(keep_every=2),
    Distortion(noise_v=0.0005, noise_share=0.002, resolution_v=0.001),
    Distortion(noise_v=0.002, noise_share=0.005, doubled=True),
    Distortion(resolution_v=0.01),
)
FOR_SCORING = {
    "1% current gain error": Distortion(current_gain=1.01),
    "5 mV offset": Distortion(offset_v=0.005),
    "30 mV over a cable": Distortion(cable_v=0.03),
    "half the sampling rate": Distortion(keep_every=2),
    "2 mV noise, 10 mV steps": Distortion(noise_v=0.002, resolution_v=0.01),
}


def _thinned(samples: Samples, keep_every: int) -> Samples:
    """The samples next to a long interval stay, or a charge would lose its ends."""
    keep = np.arange(len(samples)) % keep_every == 0
    long = np.diff(samples.time_s, prepend=-np.inf, append=np.inf) > NEVER_A_GAP_S
    return samples[keep | long[:-1] | long[1:]]


def _doubled(rows: np.ndarray) -> np.ndarray:
    short = np.flatnonzero(np.diff(rows["time_s"]) <= NEVER_A_GAP_S)
    between = rows[short + 1]
    for name in ("time_s", "voltage_v"):
        between[name] = (rows[name][short] + between[name]) / 2
    return np.insert(rows, short + 1, between)
