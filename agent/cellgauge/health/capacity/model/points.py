"""A window's points as the fit takes them: in shares of nominal, and each with its error."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cellgauge.features.cell_fit import POINT
from cellgauge.features.marks import TYPICAL_V_PER_C_RATE
from cellgauge.health.capacity.model.constants import Constants
from cellgauge.health.capacity.model.priors import ACTIVATION
from cellgauge.samples import Floats
from cellgauge.units import DAY_S, ROOM_CELSIUS

# A window reaches back no further than this, so that the battery is the same throughout.
MOST_MOVED, OLDEST_S = 2.6, 20 * DAY_S
NEWEST_MOVED = 0.8
SHARE_PER_V = 1.0  # what may have flowed in a gap, by the voltage's change across it
LEAST_FLOW_SHARE = 0.05
GAP_SD, LOST_COUNT_SD = 0.5, 0.06
WHITE_V = 0.0004
ERROR_LASTS_H, ERROR_LASTS_C_RATE = 6.0, 1.5


@dataclass(frozen=True)
class Points:
    table: NDArray[np.void]
    window: NDArray[np.void]
    nominal_ah: float
    gassing_v: float
    constants: Constants

    @classmethod
    def of(
        cls, window: NDArray[np.void], nominal_ah: float, gassing_v: float, constants: Constants
    ) -> "Points":
        """Above `gassing_v`, a charge may be stored or not, so its counts do not add up."""
        window = recent(window, nominal_ah, MOST_MOVED, OLDEST_S)
        table = np.zeros(len(window), POINT)
        load, gap = table["load"], window["after_gap"] | (np.arange(len(window)) == 0)
        for field, column in (("c_rate", "current_a"), ("fast", "fast_a"), ("slow", "slow_a")):
            load[field] = window[column] / nominal_ah
        for field in ("branch", "slow_branch", "celsius"):
            load[field] = window[field]
        table["voltage_v"] = volts = window["voltage_v"]
        table["charged"] = charged = np.where(gap, 0.0, window["read_ah"] / nominal_ah)
        exposures = "hours", "zero_h", "heating_h"
        table["exposure"].T[:] = (
            *(window[name] for name in exposures),
            window["charged_ah"] / nominal_ah,
        )
        table["exposure"][gap | np.isfinite(gassing_v)] = 0.0

        variance = np.maximum(window["sampling_ah2"], 0.0) / nominal_ah**2
        variance += constants.count_sd**2 * (abs(charged) + 0.001)
        table["charged_sd"] = np.where(gap | (volts > gassing_v), GAP_SD, np.sqrt(variance))

        moved_on = abs(charged) / constants.error_reach + window["hours"] / ERROR_LASTS_H
        moved_on += abs(_steps(load["fast"])) / ERROR_LASTS_C_RATE
        table["kept"] = kept = np.where(gap, 0.0, np.exp(-moved_on))
        cold = np.exp(ACTIVATION * np.maximum(1 - load["celsius"] / ROOM_CELSIUS, 0.0))
        c_rate = cold * np.maximum(abs(load["c_rate"]), abs(load["fast"]))
        unsettled = cold * np.hypot(
            load["c_rate"] - load["fast"], (load["fast"] - load["slow"]) / 7
        )
        table["noise_v"] = np.sqrt(
            (constants.error_v**2 + (constants.error_v_per_c * c_rate) ** 2) * (1 - kept**2)
            + (constants.error_of_step * np.where(gap, 0.0, _steps(volts))) ** 2
            + (constants.unsettled_v_per_c * unsettled) ** 2
            + WHITE_V**2
        )
        return cls(table, window, nominal_ah, gassing_v, constants)

    def newest(self, celsius: float) -> "Points":
        """The points of about the last sweep, as if they had that temperature."""
        window = recent(self.window, self.nominal_ah, NEWEST_MOVED, DAY_S).copy()
        window["celsius"] = celsius
        return Points.of(window, self.nominal_ah, self.gassing_v, self.constants)

    def with_lost_counts(self) -> "Points":
        """The points, allowing for charge that went uncounted wherever the current turned."""
        table = self.table.copy()
        turned = np.convolve(_steps(table["load"]["c_rate"] > 0) != 0, [0, 1, 1], "same") > 0
        table["charged_sd"][turned] = np.hypot(table["charged_sd"][turned], LOST_COUNT_SD)
        return replace(self, table=table)

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def passes(self) -> float:
        """How often the window crosses the same charge. The equation errs alike each time."""
        charged = self.table["charged"]
        return max(max(self.charged, self.charged - charged.sum()) / (self.span + 0.05), 1.0)

    @cached_property
    def span(self) -> float:
        """How much of the capacity it covers, roughly. Across gaps, the voltage tells."""
        table = self.table
        odometer, stretches = np.cumsum(table["charged"]), np.flatnonzero(table["kept"] == 0)
        widths = np.maximum.reduceat(odometer, stretches) - np.minimum.reduceat(odometer, stretches)
        resting_v = (table["voltage_v"] - TYPICAL_V_PER_C_RATE * table["load"]["c_rate"])[stretches]
        return float(max(widths.max(), min(SHARE_PER_V * np.ptp(resting_v), self.moved)))

    @cached_property
    def cold(self) -> float:
        """How much the cold raises the log of a typical resistance, over room temperature."""
        celsius = np.sqrt(np.mean(np.minimum(self.table["load"]["celsius"] - ROOM_CELSIUS, 0) ** 2))
        return float(ACTIVATION * celsius / ROOM_CELSIUS)

    @property
    def has_temperature(self) -> bool:
        """Whether a temperature was sent. Room temperature stands in where none is."""
        return not np.allclose(self.table["load"]["celsius"], ROOM_CELSIUS)

    @property
    def exposure(self) -> Floats:
        """The window's exposure to each fault of the sensor."""
        return self.table["exposure"].sum(0)

    @property
    def hours(self) -> float:
        """The hours that were observed."""
        return float(self.window["hours"][1:].sum())

    @property
    def moved(self) -> float:
        return float(abs(self.table["charged"]).sum())

    @property
    def charged(self) -> float:
        return float(np.maximum(self.table["charged"], 0.0).sum())

    @property
    def refilled(self) -> float:
        """The most charge that was drawn and then put back."""
        level = np.cumsum(self.table["charged"])
        before, after = np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1]
        return float((np.minimum(before, after) - level).max())

    @property
    def breadth(self) -> float:
        """The span, counted once for each direction in which it was crossed."""
        return min(self.charged, self.span) + min(self.moved - self.charged, self.span)

    @property
    def charge_c(self) -> float | None:
        return self._usual_c(1)

    @property
    def discharge_c(self) -> float | None:
        return self._usual_c(-1)

    def _usual_c(self, way: int) -> float | None:
        """The rate at which most of the charge flowed that way."""
        moved = np.maximum(way * self.table["charged"], 0.0)
        if moved.sum() < LEAST_FLOW_SHARE:
            return None
        return float(abs(self.table["load"]["c_rate"]) @ moved / moved.sum())


def recent(
    window: NDArray[np.void],
    nominal_ah: float,
    most_moved: float = np.inf,
    oldest_s: float = np.inf,
) -> NDArray[np.void]:
    unseen = SHARE_PER_V * abs(_steps(window["voltage_v"]))
    moved = np.where(window["after_gap"], unseen, abs(window["read_ah"]) / nominal_ah)
    age = np.maximum(moved / most_moved, abs(window["seconds"]) / oldest_s)
    return window[-1 - np.searchsorted(np.cumsum(age[:0:-1]), 1.0) :]


def _steps(values: NDArray) -> NDArray:
    steps = np.zeros(len(values))
    np.subtract(values[1:], values[:-1], out=steps[1:], dtype=float)
    return steps
