"""Capacity as the charge over the change in the BMS's state of charge (SOC).

Many a BMS counts its SOC against a fixed capacity, and this method then only returns that number.
Three things show that the number is wrong: more charge flows than it allows, the SOC sticks at an
end of its scale, or the SOC jumps to an end.
"""

from statistics import median

from pydantic import Field

from cellgauge.features.phases import SocSpan, Sweep
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.observation import CapacityReading
from cellgauge.health.state import State

BMS_SOC = "bms_soc"
SOC_WRONG = "bms_soc_wrong"
SHORTEST_SPAN_PCT = 15.0
SPAN_NOISE_PCT = 0.6  # standard deviation of the SOC's change, in points
SOC_BIAS = 0.025  # an assumption: no BMS says how far its own SOC is off
SAME_AS_RATING_SHARE = 0.025  # this close to the rating, it is likely the rating
USUAL_ERROR_PCT = 4.0  # so much may stick or jump in a sound BMS, during a taper
LARGE_ERROR_PCT = 20.0
JUMPS, JUMPS_IF_MAYBE_COLD = 2, 3
SWING_EXCESS, OWN_CAPACITY_EXCESS = 1.08, 1.18
READINGS_KEPT = 5
RESET_SHARE = 0.2  # if the BMS's capacity changes by this much, somebody has corrected it


def from_soc(sweep: Sweep) -> Evidence | Refusal | None:
    """None where the BMS reports no change of SOC."""
    soc = sweep.gauge.soc
    if soc.span_pct <= 0 or soc.span_ah <= 0:
        return None
    if soc.span_pct < SHORTEST_SPAN_PCT:
        moved = "rose" if sweep.way == 1 else "fell"
        reason = (
            f"the SOC {moved} by {soc.span_pct:.0f} points, and {SHORTEST_SPAN_PCT:.0f} are needed"
        )
        return Refusal(BMS_SOC, reason)
    counted_ah = capacity_ah = _counts_against_ah(soc)
    if abs(_error_pct(soc)) > USUAL_ERROR_PCT:
        capacity_ah = 100 * (soc.span_ah + soc.stuck_ah) / (soc.span_pct + max(soc.forced_pct, 0.0))
    # The SOC at the start was that BMS's too, so the band reaches from one figure to the other.
    bias_ah = max(SOC_BIAS * capacity_ah, abs(capacity_ah - counted_ah) / 1.5)
    noise_ah = capacity_ah * SPAN_NOISE_PCT / soc.span_pct
    return Evidence(BMS_SOC, capacity_ah, noise_ah, bias_ah, basis="bms")


def repeats_rating(capacity_ah: float, nominal_ah: float) -> bool:
    return abs(capacity_ah / nominal_ah - 1) <= SAME_AS_RATING_SHARE


class BmsCheck(State):
    wrong_ah: float = 0.0
    """The capacity that the BMS counted against when it was last contradicted."""
    complaint: str | None = None
    jumps: int = 0
    excused: bool = False
    recent: list[tuple[float, float]] = Field(default_factory=list)
    """The capacities that its SOC has implied, each with its standard deviation."""

    @property
    def reported(self) -> CapacityReading | None:
        """The capacity that the BMS's SOC implies. None once the BMS was contradicted."""
        if self.complaint or not self.recent:
            return None
        return CapacityReading(*map(median, zip(*self.recent, strict=True)))

    def remember(self, evidence: Evidence) -> None:
        self.recent = [*self.recent[1 - READINGS_KEPT :], (evidence.capacity_ah, evidence.sd_ah)]

    def claim_ah(self, nominal_ah: float) -> float | None:
        """The reported capacity, unless it only repeats the rating."""
        reported = self.reported
        if reported is None or repeats_rating(reported.capacity_ah, nominal_ah):
            return None
        return reported.capacity_ah

    def review(
        self, sweep: Sweep, swing_ah: float, own_ah: float, strained: bool, counted: bool
    ) -> None:
        """Checks the BMS's SOC against a sweep, and sets or clears `complaint`.

        A cold or hard sweep is `strained`. It may end early, so even a sound BMS jumps, and jumps
        back in the next sweep. A jump is also excused if the BMS agrees with our own capacity,
        `own_ah`: a pulse between two samples may have caused it. One jump is enough if the sweep
        was also `counted`.
        """
        soc = sweep.gauge.soc
        if soc.span_pct < SHORTEST_SPAN_PCT or soc.span_ah <= 0:
            self.excused |= soc.forced_pct > USUAL_ERROR_PCT
            return
        counted_ah, error_pct = _counts_against_ah(soc), _error_pct(soc)
        if abs(counted_ah - self.wrong_ah) > RESET_SHARE * counted_ah:
            self.complaint = None
        excused, self.excused = strained or self.excused, strained
        agrees_with_own = counted_ah < OWN_CAPACITY_EXCESS * own_ah
        jumped = error_pct < -LARGE_ERROR_PCT and not (excused or agrees_with_own)
        if jumped:
            self.jumps += 1
        elif soc.forced_pct > 0 and not excused:
            self.jumps = 0
        needed = JUMPS_IF_MAYBE_COLD if sweep.temperature_c is None else JUMPS
        needed = 1 if counted and sweep.temperature_c is not None else needed
        if swing_ah > SWING_EXCESS * counted_ah:
            seen = f"{swing_ah:.3g} Ah flowed in one swing"
        elif error_pct > LARGE_ERROR_PCT and not excused:
            seen = f"{soc.stuck_ah:.3g} Ah flowed with the SOC stuck at its end"
        elif jumped and self.jumps >= needed:
            seen = f"the voltage made the SOC jump by {soc.forced_pct:.0f} points"
        else:
            return
        self.wrong_ah = counted_ah
        self.complaint = (
            f"the BMS counts its SOC against {counted_ah:.3g} Ah, but {seen}: set the battery's "
            "real capacity in the BMS"
        )


def _counts_against_ah(soc: SocSpan) -> float:
    return 100 * soc.span_ah / soc.span_pct


def _error_pct(soc: SocSpan) -> float:
    """The SOC's error in points.

    It is positive where the BMS counts against too small a capacity.
    """
    return 100 * soc.stuck_ah / _counts_against_ah(soc) - max(soc.forced_pct, 0.0)
