"""The few facts from a battery's results that its verdict rests on."""

from collections.abc import Mapping
from statistics import NormalDist, median
from typing import Any

from pydantic import Field

from cellgauge.health.state import State
from cellgauge.units import Z90

Fields = Mapping[str, Any]
"""The fields of a result. A result that an earlier release stored lacks some."""

REPLACED = "battery_replaced"
NOTICES = (REPLACED, "replacement_undone", "state_set_aside")  # events, not conditions
NEARLY_SPENT_SHARE = 0.1  # of the whole life, still left


class Grounds(State):
    """Capacities are shares of nominal."""

    has_capacity: bool = False
    health: tuple[float, float, float] | None = None
    """The low, best and high state of health."""
    hearsay: str | None = None
    """`bms` or `new`, if the level rests only on the BMS or on a new battery's label."""
    provisional: bool = False
    floor: float = 0.0
    balancing: float | None = None
    typical_cell: float | None = None
    """What the pack would hold if all its cells were like the middle one."""
    advice: str | None = None
    cycles: float = 0.0
    nearly_spent: bool = False
    warranty_chance: float | None = None
    graded_low: bool = False
    low_below_cycles: float | None = None
    alerts: dict[str, list[int]] = Field(default_factory=dict)
    """The conditions that hold and that nobody has acknowledged, each with its cells."""

    def note(self, result: Fields) -> None:
        match result["kind"]:
            case "capacity":
                self._note_capacity(result)
            case "trajectory":
                self.nearly_spent = result["status"] == "ok" and _is_nearly_spent(result)
                self.warranty_chance = result.get("warranty_probability")
            case "grade":
                self.graded_low = result["grade"] == "low" and result["informative"] is not False
                self.low_below_cycles = result["low_below_cycles"]
            case "alert":
                self._note_alert(result)

    def chance_above(self, soh: float) -> float | None:
        """The chance that the health is above `soh`.

        Each side of the band is half of a normal distribution. The floor is certain, unless a
        sudden change has come since.
        """
        if self.floor > soh and not self.provisional:
            return 1.0
        if self.health is None:
            return None
        low, best, high = self.health
        half_band = best - low if soh < best else high - best
        return NormalDist().cdf(Z90 * (best - soh) / max(half_band, 1e-9))

    @property
    def is_at_risk(self) -> bool:
        """Whether it was graded low, and has not yet outlived the cells of that grade."""
        outlived = self.low_below_cycles is not None and self.cycles > self.low_below_cycles
        return self.graded_low and not outlived

    def _note_capacity(self, capacity: Fields) -> None:
        nominal_ah = capacity["nominal_ah"]

        def share(value_ah: float | None) -> float | None:
            return value_ah / nominal_ah if value_ah is not None and nominal_ah else None

        low, best, high = band = [capacity[key] for key in ("low_ah", "capacity_ah", "high_ah")]
        self.has_capacity = capacity["status"] == "ok" and None not in band
        self.health = None
        if self.has_capacity and nominal_ah:
            self.health = low / nominal_ah, best / nominal_ah, high / nominal_ah
        self.hearsay = unconfirmed_basis(capacity)
        self.provisional = bool(capacity.get("provisional")) and not self.hearsay
        self.floor = share(capacity.get("at_least_ah")) or 0.0
        if self.health:  # the swing may be an old one
            self.floor = min(self.floor, self.health[2])
        self.balancing = share(capacity.get("balancing_ah"))
        cells_ah = [dict(cell)["capacity_ah"] for cell in capacity.get("cells") or ()]
        known_ah = [cell_ah for cell_ah in cells_ah if cell_ah]
        enough = len(cells_ah) > 2 and len(known_ah) > len(cells_ah) / 2
        self.typical_cell = share(median(known_ah)) if enough else None
        self.advice = (capacity.get("advice") or "").partition(". ")[0] or None  # less its figures
        self.cycles = capacity["cycles"] or 0.0

    def _note_alert(self, alert: Fields) -> None:
        code = alert["code"]
        if code == REPLACED and alert["active"]:
            self.nearly_spent, self.warranty_chance, self.graded_low = False, None, False
        if is_warning(alert):
            self.alerts[code] = list(alert.get("cells") or ())
        else:
            self.alerts.pop(code, None)


def is_warning(alert: Fields) -> bool:
    return alert["active"] and not alert.get("acknowledged") and alert["code"] not in NOTICES


def unconfirmed_basis(capacity: Fields) -> str | None:
    """`bms` or `new`, or else None. An older result names the BMS only as its method."""
    basis = capacity.get("basis") or ("bms" if "bms_soc" in (capacity.get("method") or "") else "")
    return basis if basis in ("bms", "new") else None


def _is_nearly_spent(forecast: Fields) -> bool:
    if (age := forecast.get("age_years")) and (years := forecast["remaining_years"]) is not None:
        return years < NEARLY_SPENT_SHARE * (age + years)
    end = forecast["eol_cycle"]
    return end is not None and forecast["cycles"] > (1 - NEARLY_SPENT_SHARE) * end
