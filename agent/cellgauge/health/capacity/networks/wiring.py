"""The error that the wiring adds to a voltage, as the `fragment` network has seen it."""

from dataclasses import dataclass

from cellgauge.samples import Floats


@dataclass(frozen=True, slots=True)
class Wiring:
    """How far the voltage reads high: by an offset, and by a cable's drop for each C of current."""

    offset_v: float = 0.0
    cable_v_per_c: float = 0.0

    @classmethod
    def of(cls, memory: list[float]) -> "Wiring":
        return cls(*memory[:2])

    def excess_v(self, rate_c: Floats | float) -> Floats | float:
        return self.offset_v + self.cable_v_per_c * rate_c
