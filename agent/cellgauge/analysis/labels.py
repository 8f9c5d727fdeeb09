"""Labels from counting: a charge is labelled where the cycle around it was counted in full.

No model and no BMS has a say, so a model never learns from its own guesses.
"""

from collections.abc import Iterable
from typing import NamedTuple

from cellgauge.health.capacity.counting.counter import COUNTED_CHARGE, COUNTED_DISCHARGE
from cellgauge.health.faults import MISREAD, OVERSIZED_SWEEP
from cellgauge.results import AlertResult, CapacityResult, ChargeResult, Result
from cellgauge.units import DAY_S

WIDEST_BAND_SHARE = 0.04  # a vaguer count, such as one that began short of full, is no label
LONGEST_WAIT_S = 7 * DAY_S  # from a charge to the discharge that labels it
PLAUSIBLE_SOH = (0.01, 1.5)
SETUP_ALERTS = (*MISREAD, OVERSIZED_SWEEP)


class Label(NamedTuple):
    cycle: int
    """The charge's number."""
    start_s: float
    end_s: float
    capacity_ah: float
    method: str


class Labeller:
    """The discharge after a charge is the better count. Without one, the charge's own serves."""

    def __init__(self, nominal_ah: float) -> None:
        self.charges = 0
        self.labels: dict[int, Label] = {}
        self.fault: str | None = None
        """The last alert about the readings. Nothing is counted during one."""
        self._lowest_ah, self._highest_ah = (soh * nominal_ah for soh in PLAUSIBLE_SOH)
        self._charge: ChargeResult | None = None

    def add(self, results: Iterable[Result]) -> None:
        for result in results:
            if isinstance(result, ChargeResult):
                self.charges, self._charge = self.charges + 1, result
            elif isinstance(result, CapacityResult) and self._charge:
                self._count(result, self._charge)
            elif isinstance(result, AlertResult) and result.active and result.code in SETUP_ALERTS:
                self.fault = result.message

    def _count(self, result: CapacityResult, charge: ChargeResult) -> None:
        for count in result.estimates:
            capacity_ah, low_ah, high_ah = count.capacity_ah, count.low_ah, count.high_ah
            if (
                count.method in (COUNTED_CHARGE, COUNTED_DISCHARGE)
                and (capacity_ah and low_ah and high_ah)
                and high_ah - low_ah <= WIDEST_BAND_SHARE * capacity_ah
                and self._lowest_ah <= capacity_ah <= self._highest_ah
                and result.time_s - charge.end_s <= LONGEST_WAIT_S
            ):
                self.labels[self.charges] = Label(
                    self.charges, charge.start_s, result.time_s, capacity_ah, count.method
                )
