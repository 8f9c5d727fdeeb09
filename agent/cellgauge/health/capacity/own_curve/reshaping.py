"""How this battery's curve changes shape as it fades: 0 if it shrinks evenly, 1 if its top stays.

Lost lithium takes most from the bottom of a sloping curve, and from the top of LFP's. A reading
that stops halfway errs by the doubt in this, times the fade. A later whole cycle reveals it.
"""

from cellgauge.features.landmarks import Landmarks
from cellgauge.health.state import State

# The typical value, and its standard deviation.
SLOPING, FLAT, UNKNOWN = (0.63, 0.33), (-0.8, 0.6), (0.3, 0.45)
READING_WEIGHT = 0.4
SHALLOWEST = 0.3
READING_SD = 0.02  # of nominal: recent readings against a count, with no fade at all
RECENT_SHARE = 6.0  # of nominal, moved since
FURTHEST_SD = 2.5
LEAST_VARIANCE = 0.3  # the way that a cell ages changes too


class Reshaping(State):
    shift: float = 0.0
    """From the typical value. This and its variance are in units of the typical deviation."""
    variance: float = 1.0
    soh: float = 0.0
    """The recent readings, and how much each unit of reshaping lowers them."""
    leverage: float = 0.0
    moved_ah: float = 0.0

    def value(self, landmarks: Landmarks) -> float:
        typical, sd = _prior(landmarks)
        return typical + sd * self.shift

    def sd(self, landmarks: Landmarks) -> float:
        return _prior(landmarks)[1] * self.variance**0.5

    def note(self, soh: float, drawn: float, learnt_soh: float, moved_ah: float) -> float:
        """Take a reading that reached `drawn` below full. Returns its leverage."""
        usual_soh = self.soh or soh
        leverage = (learnt_soh - usual_soh) * max(usual_soh - drawn, 0.0) / max(drawn, SHALLOWEST)
        weight = READING_WEIGHT if self.soh else 1.0
        self.soh += weight * (soh - self.soh)
        self.leverage += weight * (leverage - self.leverage)
        self.moved_ah = moved_ah
        return leverage

    def reveal(self, soh: float, landmarks: Landmarks, moved_ah: float, nominal_ah: float) -> None:
        """A whole cycle has shown what the recent readings should have been."""
        if self.soh and moved_ah - self.moved_ah < RECENT_SHARE * nominal_ah:
            effect = self.leverage * _prior(landmarks)[1]
            gain = self.variance * effect / (self.variance * effect**2 + READING_SD**2)
            self.shift = min(max(self.shift + gain * (self.soh - soh), -FURTHEST_SD), FURTHEST_SD)
            self.variance = max(self.variance * (1 - gain * effect), LEAST_VARIANCE)
        self.soh = 0.0


def _prior(landmarks: Landmarks) -> tuple[float, float]:
    if landmarks.lfp:
        return FLAT
    return SLOPING if landmarks.graphite else UNKNOWN
