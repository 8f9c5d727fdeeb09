"""The daily usage result: the quantities that a battery passport asks for."""

import math

from pydantic import Field

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Totals
from cellgauge.health.capacity.model.cell_state import CellState
from cellgauge.health.state import State
from cellgauge.results import UsageResult
from cellgauge.units import DAY_S

JUMPS_PER_READING = 20  # changes of current behind one reading of the resistance
JUMP_SUMS = ("jumps", "jump_va", "jump_aa", "jump_aa_c", "jump_aa_with_c")
SUMS = (
    "observed_s", "charge_ah", "discharge_ah", "charge_wh", "discharge_wh", "deep_discharges",
    "above_s", "below_s", "charging_above_s", "charging_below_s",
)  # fmt: skip
BAND_K = 3.0
RESISTANCE_PER_K = 0.025  # typical. It corrects within a band, and between bands after a long gap
NO_AGEING_WITHIN_S = 30 * DAY_S  # in so short a time, only the temperature changes the resistance
EFFICIENCY_NEEDS_SHARE = 0.9  # of nominal, each way


class UsageState(State):
    """The jump sums at the last reading of the resistance, and the first and last readings."""

    jumps: float = 0.0
    jump_va: float = 0.0
    jump_aa: float = 0.0
    jump_aa_c: float = 0.0
    jump_aa_with_c: float = 0.0
    first_ohm: float | None = None
    latest_ohm: float | None = None
    growth: float | None = None
    read_s: float = 0.0
    new_ohm: dict[int, float] = Field(default_factory=dict)
    """What the resistance was at first, in each band of temperature."""
    replaced_s: float | None = None
    earlier: dict[str, float] = Field(default_factory=dict)
    """The part of the totals that belongs to the batteries before this one."""

    def start_again(self, totals: Totals) -> None:
        self.replaced_s = totals.time_s
        self.earlier = {name: totals.values[name] for name in SUMS} | {"gaps": totals.gaps}
        for name in JUMP_SUMS:
            setattr(self, name, totals.values[name])

    def forget_resistance(self) -> None:
        self.recall_resistance(UsageState())

    def recall_resistance(self, former: "UsageState") -> None:
        self.first_ohm, self.latest_ohm = former.first_ohm, former.latest_ohm
        self.growth, self.new_ohm = former.growth, former.new_ohm

    def read(self, resistance_ohm: float, temperature_c: float | None, time_s: float) -> None:
        """Growth is measured within one band of temperature, so that a winter is no ageing."""
        self.latest_ohm, self.first_ohm = resistance_ohm, self.first_ohm or resistance_ohm
        lately, self.read_s = abs(time_s - self.read_s) < NO_AGEING_WITHIN_S, time_s
        if temperature_c is None:
            self.growth = resistance_ohm / self.first_ohm - 1
            return
        band = round(temperature_c / BAND_K)
        in_band_ohm = resistance_ohm * math.exp(RESISTANCE_PER_K * (temperature_c - band * BAND_K))
        if band not in self.new_ohm and (lately or not self.new_ohm):
            known = resistance_ohm / self.first_ohm - 1 if self.growth is None else self.growth
            self.new_ohm[band] = in_band_ohm / (1 + known)
        elif band not in self.new_ohm:
            nearest = min(self.new_ohm, key=lambda other: abs(other - band))
            colder_k = (nearest - band) * BAND_K
            self.new_ohm[band] = self.new_ohm[nearest] * math.exp(RESISTANCE_PER_K * colder_k)
        self.growth = in_band_ohm / self.new_ohm[band] - 1


def daily(totals: Totals, ratings: Ratings, state: UsageState, cell: CellState) -> UsageResult:
    """The cell model's resistance stands in where the samples are too far apart to show jumps."""
    total = totals.values | {
        name: totals.values[name] - state.earlier.get(name, 0) for name in SUMS
    }
    if total["jumps"] - state.jumps >= JUMPS_PER_READING:
        since = {name: total[name] - getattr(state, name) for name in JUMP_SUMS}
        for name in JUMP_SUMS:
            setattr(state, name, total[name])
        with_c = since["jump_aa_with_c"]
        if since["jump_va"] > 0 and since["jump_aa"] > 0:
            temperature_c = since["jump_aa_c"] / with_c if with_c > 0 else None
            state.read(since["jump_va"] / since["jump_aa"], temperature_c, totals.time_s)
    if state.growth is None and state.first_ohm and state.latest_ohm:
        state.growth = state.latest_ohm / state.first_ohm - 1

    def if_measured(name: str) -> float | None:
        return total[name] if total["temperature_seen"] else None

    nominal_ah = ratings.nominal_ah
    fitted_ohm = cell.v_per_c / nominal_ah if cell.v_per_c and nominal_ah else None
    throughput_ah = (total["charge_ah"] + total["discharge_ah"]) / 2
    growth = cell.resistance_growth if state.growth is None else state.growth
    return UsageResult(
        time_s=totals.time_s,
        since_s=total["since_s"] if state.replaced_s is None else state.replaced_s,
        observed_s=total["observed_s"],
        charge_ah=total["charge_ah"],
        discharge_ah=total["discharge_ah"],
        charge_wh=total["charge_wh"] * ratings.series,
        discharge_wh=total["discharge_wh"] * ratings.series,
        equivalent_full_cycles=throughput_ah / nominal_ah if nominal_ah else None,
        round_trip_efficiency=_efficiency(total, nominal_ah),
        resistance_ohm=state.latest_ohm or fitted_ohm,
        resistance_25c_ohm=fitted_ohm,
        resistance_growth=growth,
        deep_discharges=None if ratings.v_min is None else int(total["deep_discharges"]),
        time_above_temperature_s=if_measured("above_s"),
        time_below_temperature_s=if_measured("below_s"),
        charging_above_temperature_s=if_measured("charging_above_s"),
        charging_below_temperature_s=if_measured("charging_below_s"),
        gaps=totals.gaps - int(state.earlier.get("gaps", 0)),
        manufactured=ratings.manufactured,
        in_service=ratings.in_service,
        power_capability=None if growth is None else 1 / (1 + growth),
    )


def _efficiency(total: dict[str, float], nominal_ah: float | None) -> float | None:
    """Mean voltage out over mean voltage in, which holds wherever in a cycle the day ends."""
    in_ah, out_ah = total["charge_ah"], total["discharge_ah"]
    if not nominal_ah or min(in_ah, out_ah) < EFFICIENCY_NEEDS_SHARE * nominal_ah:
        return None
    if total["charge_wh"] <= 0:
        return None
    return (total["discharge_wh"] / out_ah) / (total["charge_wh"] / in_ah)
