"""Opens the capacity's state as a release without the cell model stored it.

The learnt curve needs no change: the cell model resumes from it.
"""

from typing import Any

from cellgauge.health.capacity.fusion import FusionState, upgraded_state
from cellgauge.health.sensor.state import CHARGE_IMBALANCE, CURRENT_OFFSET, SENSOR_FAULT_CODES

_OLD_MIDDLE_OHM, _OLD_SAGS, _OLD_FROZEN_AH = 14, 21, 25  # places in a mark
_BASES = {"fragment": "profile", "segments": "profile", "tail": "profile", "bms_soc": "bms"}


def upgraded(saved: Any) -> Any:
    """Upgrades a `Life` or a `CapacityState`, given as plain values."""
    if not isinstance(saved, dict) or "cell" in saved:
        return saved
    saved = dict(saved)
    if "strangeness" in saved:  # the first release had no `trained`, and no count of readings
        sweeps = round(saved.get("charge_cycles", 0) + saved.get("discharge_cycles", 0))
        saved.setdefault("trained", {"strangeness": saved["strangeness"]})
        saved = {"readings": sweeps, "watched_cycles": sweeps / 2} | saved
    if isinstance(saved.get("fusion"), dict) and saved["fusion"]["weights"]:
        parts = (saved["fusion"][name] for name in ("mean", "covariance", "weights", "bias_sums"))
        saved["fusion"], saved["basis"] = upgraded_state(FusionState(*parts)), _basis(saved)
        saved["guessed"] = saved["basis"] == "bms"
    if "anchor" in saved:
        saved["anchor"] = _anchor(saved["anchor"])
    if swing := saved.get("swing"):
        saved["swing"] = swing | {"last": _mark(swing["last"])}
    if sensor := saved.get("sensor"):
        saved["sensor"] = _sensor(sensor, saved["nominal_ah"])
    return saved


def _basis(saved: dict[str, Any]) -> str:
    learnt, method = saved.get("learnt") or {}, next(iter(saved.get("methods", [])), "")
    borrowed = method.startswith("own_") and not (learnt.get("resting") or learnt.get("charge"))
    return "profile" if borrowed else _BASES.get(method, "counted")


def _anchor(anchor: dict[str, Any] | None) -> dict[str, Any] | None:
    if not anchor or "short" not in anchor:
        return anchor
    return anchor | {
        "mark": _mark(anchor["mark"]),
        "short": [*anchor["short"], anchor["chill"][0]],
        "origin": _anchor(anchor["origin"]),
    }


def _mark(mark: list[float] | None) -> list[float] | None:
    if mark is None:
        return None
    kept = [*mark[:_OLD_MIDDLE_OHM], *mark[_OLD_MIDDLE_OHM + 1 : _OLD_SAGS]]
    return [*kept, 0.0, 0.0, 0.0, 0.0, mark[_OLD_FROZEN_AH]]


def _sensor(sensor: dict[str, Any], nominal_ah: float | None) -> dict[str, Any]:
    fault = sensor["fault"] if nominal_ah else None
    errors = [0.0] * len(SENSOR_FAULT_CODES)
    if fault and nominal_ah:
        error = sensor["surplus_ah"] if fault == CHARGE_IMBALANCE else sensor["error_a"]
        errors[SENSOR_FAULT_CODES.index(fault)] = error / nominal_ah
    offset_a = sensor["error_a"] if fault == CURRENT_OFFSET else 0.0
    return sensor | {"errors": errors, "fault": fault, "offset_a": offset_a}
