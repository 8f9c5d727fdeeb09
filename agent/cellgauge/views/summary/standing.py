"""The latest that is known of one battery."""

from dataclasses import dataclass, field
from typing import Any

from cellgauge.health.verdict.grounds import (
    NOTICES,
    REPLACED,
    Grounds,
    is_warning,
    unconfirmed_basis,
)
from cellgauge.units import EOL_SOH

Message = dict[str, Any]

__all__ = ["NOTICES", "REPLACED", "Message", "Standing", "marked"]

_NEEDS = {
    "capacity": ("capacity_ah", "low_ah", "high_ah"),
    "grade": ("grade", "probabilities"),
    "trajectory": (),  # in days, in cycles or in both
}
_NOT_YET = {
    "capacity": "no charge or discharge has ended yet; if one has, check nominal_ah",
    "grade": "a grade needs a profile with a grader, and a new cell's first five cycles",
    "trajectory": "a forecast needs a history of capacities",
}


def marked(name: str, alert: Message) -> str:
    """A name for the alert, which says if it is acknowledged."""
    return f"{name} (acknowledged)" if alert.get("acknowledged") else name


@dataclass
class Standing:
    battery: str
    gateway: str = ""
    latest: dict[str, Message] = field(default_factory=dict)
    """The latest result of each kind."""
    alerts: dict[str, Message] = field(default_factory=dict)
    """Those that have not cleared, by code."""
    ratings: dict[str, Any] = field(default_factory=dict)
    """As far as they are known here: MQTT does not carry them."""
    last_seen_s: float | None = None
    """Unix time."""

    def add(self, result: Message) -> None:
        if result["kind"] != "alert":
            self.latest[result["kind"]] = result
        elif result["active"]:
            self.alerts[result["code"]] = result
        else:
            self.alerts.pop(result["code"], None)

    def estimate(self, kind: str) -> Message | None:
        """The latest of its kind, unless that was about a battery since replaced."""
        result, replaced = self.latest.get(kind), self.alerts.get(REPLACED)
        if result and replaced and kind != "capacity" and result["seq"] < replaced["seq"]:
            return None
        return result

    def known(self, kind: str) -> Message | None:
        """The latest estimate of its kind, if that has a value."""
        result = self.estimate(kind)
        if result and result["status"] == "ok" and None not in map(result.get, _NEEDS[kind]):
            return result
        return None

    def why_unknown(self, kind: str) -> str:
        return (self.estimate(kind) or {}).get("reason") or _NOT_YET[kind]

    def share_of_nominal(self, field: str) -> float | None:
        """A field of the latest capacity result, also of one that is `unknown`."""
        capacity = self.latest.get("capacity", {})
        value_ah, nominal_ah = capacity.get(field), capacity.get("nominal_ah")
        return value_ah / nominal_ah if value_ah and nominal_ah else None

    @property
    def is_age_known(self) -> bool:
        """Whether its age in cycles was given. Otherwise cycles count from the first sample."""
        return self.ratings.get("cycles_at_start") is not None

    @property
    def is_provisional(self) -> bool:
        return bool(self.latest.get("capacity", {}).get("provisional"))

    @property
    def unconfirmed_basis(self) -> str | None:
        """`bms` or `new`, if the capacity rests only on the BMS or on a new battery's label."""
        return unconfirmed_basis(self.known("capacity") or {})

    @property
    def rests_on_bms(self) -> bool:
        return self.unconfirmed_basis == "bms"

    @property
    def health(self) -> tuple[float, float, float] | None:
        """Capacity and its band as shares of nominal: low, best, high."""
        capacity = self.known("capacity")
        if not capacity or not (nominal_ah := capacity["nominal_ah"]):
            return None
        low, best, high = (capacity[k] / nominal_ah for k in ("low_ah", "capacity_ah", "high_ah"))
        return low, best, high

    @property
    def eol_soh(self) -> float:
        if share := self.ratings.get("eol_soh"):
            return share
        eol_ah = self.latest.get("trajectory", {}).get("eol_capacity_ah")
        nominal_ah = self.latest.get("capacity", {}).get("nominal_ah")
        return eol_ah / nominal_ah if eol_ah and nominal_ah else EOL_SOH

    @property
    def conditions(self) -> list[Message]:
        """The alerts about a condition that still holds. An acknowledged one is shown too."""
        return [alert for code, alert in self.alerts.items() if code not in NOTICES]

    @property
    def warnings(self) -> list[Message]:
        """The conditions that nobody has acknowledged. Only these bear on the verdict."""
        return [alert for alert in self.alerts.values() if is_warning(alert)]

    @property
    def grounds(self) -> Grounds:
        grounds = Grounds()
        for result in (*self.warnings, *filter(None, map(self.estimate, _NEEDS))):
            grounds.note(result)
        return grounds
