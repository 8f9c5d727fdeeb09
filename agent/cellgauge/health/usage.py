"""The daily usage result: the quantities that a battery passport asks for."""

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Totals
from cellgauge.health.state import State
from cellgauge.results import UsageResult

JUMPS_PER_READING = 20  # changes of current behind one reading of the resistance
EFFICIENCY_NEEDS_SHARE = 0.9  # of nominal, each way


class UsageState(State):
    """The jump sums at the last reading of the resistance, and the first and last readings."""

    jumps: float = 0.0
    jump_va: float = 0.0
    jump_aa: float = 0.0
    first_ohm: float | None = None
    latest_ohm: float | None = None

    def forget_resistance(self) -> None:
        self.first_ohm = self.latest_ohm = None


def daily(totals: Totals, ratings: Ratings, state: UsageState) -> UsageResult:
    total = totals.values
    if total["jumps"] - state.jumps >= JUMPS_PER_READING:
        resistance_ohm = (total["jump_va"] - state.jump_va) / (total["jump_aa"] - state.jump_aa)
        state.jumps, state.jump_va, state.jump_aa = (
            total[name] for name in ("jumps", "jump_va", "jump_aa")
        )
        if resistance_ohm > 0:
            state.latest_ohm = resistance_ohm
            state.first_ohm = state.first_ohm or resistance_ohm

    def if_measured(name: str) -> float | None:
        return total[name] if total["temperature_seen"] else None

    nominal_ah, first_ohm, latest_ohm = ratings.nominal_ah, state.first_ohm, state.latest_ohm
    throughput_ah = (total["charge_ah"] + total["discharge_ah"]) / 2
    return UsageResult(
        time_s=totals.time_s,
        since_s=total["since_s"],
        observed_s=total["observed_s"],
        charge_ah=total["charge_ah"],
        discharge_ah=total["discharge_ah"],
        charge_wh=total["charge_wh"] * ratings.series,
        discharge_wh=total["discharge_wh"] * ratings.series,
        equivalent_full_cycles=throughput_ah / nominal_ah if nominal_ah else None,
        round_trip_efficiency=_efficiency(total, nominal_ah),
        resistance_ohm=latest_ohm,
        resistance_growth=latest_ohm / first_ohm - 1 if first_ohm and latest_ohm else None,
        deep_discharges=None if ratings.v_min is None else int(total["deep_discharges"]),
        time_above_temperature_s=if_measured("above_s"),
        time_below_temperature_s=if_measured("below_s"),
        charging_above_temperature_s=if_measured("charging_above_s"),
        charging_below_temperature_s=if_measured("charging_below_s"),
        gaps=totals.gaps,
    )


def _efficiency(total: dict[str, float], nominal_ah: float | None) -> float | None:
    """Mean voltage out over mean voltage in, which holds wherever in a cycle the day ends."""
    in_ah, out_ah = total["charge_ah"], total["discharge_ah"]
    if not nominal_ah or min(in_ah, out_ah) < EFFICIENCY_NEEDS_SHARE * nominal_ah:
        return None
    if total["charge_wh"] <= 0:
        return None
    return (total["discharge_wh"] / out_ah) / (total["charge_wh"] / in_ah)
