"""Reads what the kernels finished out of their state."""

import math
from dataclasses import replace
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.features import cells, crossings, curve, heat, spells, steps, track, window
from cellgauge.features.jit import Record
from cellgauge.features.phases import (
    Charge,
    Discharge,
    Exposure,
    Faults,
    Gauge,
    Heat,
    Mark,
    SocSpan,
    Spells,
    Totals,
)
from cellgauge.results.charge import ChargeResult, RestResult, Step

_soc_span = itemgetter(*SocSpan._fields)
_REST_FIELDS = ("start_s", "end_s", "end_v", "re_vc_v", "re_vd_v", "t_re_vd_s", "interval_s")


def charge(state: Record, pack: NDArray[np.void], series: int) -> Charge:
    record, segments = state["charge"], state["segments"]
    sweep, q = _sweep(record), record["q"]
    gauge = _gauge(state, pack, sweep, 1)
    points = curve.read(state["curve"], sweep["charge_ah"])
    levels_v = segments["level_v"].tolist()
    windows_v = levels_v[: levels_v.index(math.inf)]
    at_edges_ah = crossings.read(segments).tolist()[: len(windows_v)]
    features = ChargeResult(
        time_s=sweep["end_s"],
        start_s=sweep["start_s"],
        end_s=sweep["end_s"],
        charge_ah=sweep["charge_ah"],
        energy_wh=points.energy_wh[-1] * series,
        start_v=sweep["start_v"],
        end_v=sweep["end_v"],
        end_current_a=sweep["end_current_a"],
        temperature_c=sweep["temperature_c"],
        windows_v=windows_v,
        segments_ah=[_known(high_ah - low_ah) for low_ah, high_ah in pairwise(at_edges_ah)],
        cells=cells.take(pack) if _has_cells(state, pack) else None,
        **_steps(state["steps"]),
    )
    return Charge(
        **sweep,
        grid_v=q["level_v"][:-1].copy(),
        q_ah=crossings.read(q),
        curve=points,
        features=features,
        gauge=gauge,
    )


def discharge(state: Record, pack: NDArray[np.void]) -> Discharge:
    sweep, q = _sweep(state["discharge"]), state["discharge"]["q"]
    return Discharge(
        **sweep,
        grid_v=-q["level_v"][-2::-1],
        q_ah=crossings.read(q)[::-1],
        gauge=_gauge(state, pack, sweep, -1),
    )


def rest(state: Record) -> RestResult:
    rest = by_name(state["rest"])
    return RestResult(time_s=rest["end_s"], **{name: rest[name] for name in _REST_FIELDS})


def totals(state: Record) -> Totals:
    point, now = state["point"], Mark(*state["now"].item())
    time_s, gaps = float(point["time_s"]), int(point["stretch"]) - 1
    return Totals(time_s, gaps, by_name(state["totals"]), now, window.read(state["window"]))


def day(state: Record, pack: NDArray[np.void]) -> Totals:
    return replace(totals(state), spells=_spells(state, pack))


def overheating(state: Record) -> Heat:
    found = by_name(state["heat"])
    rises_fast = found["rise_k"] >= heat.FAST_RISE_K
    return Heat(found["time_s"], found["active"], found["celsius"], rises_fast)


def faults(state: Record) -> Faults:
    suspicions = [by_name(state["cleaner"][name]) for name in ("time", "voltage", "current")]
    times_s = [suspicion["time_s"] for suspicion in suspicions if suspicion["level"]]
    time_s, voltage_v, current_a = (
        each["reading"] if each["raised"] else None for each in suspicions
    )
    return Faults(
        max(times_s, default=float(state["point"]["time_s"])),
        bool(state["polarity"]["reversed"]),
        time_s,
        voltage_v,
        current_a,
        bool(state["sensor"]["frozen"]),
        bool(state["polarity"]["unsigned"]),
    )


def by_name(record: Record) -> dict[str, Any]:
    return dict(zip(record.dtype.names, record.item(), strict=True))


def _has_cells(state: Record, pack: NDArray[np.void]) -> bool:
    return len(pack) > 0 and not state["edges"]["extremes_only"]


def _spells(state: Record, pack: NDArray[np.void]) -> Spells:
    if not state["spells"]["count"]:
        return Spells()
    return Spells(*spells.take(state["spells"], pack), bool(state["edges"]["extremes_only"]))


def _gauge(state: Record, pack: NDArray[np.void], sweep: dict[str, Any], way: int) -> Gauge:
    ends, soc, cell_field = (
        (state["charge_ends"], state["soc"], "charged_v")
        if way == 1
        else (state["discharge_ends"], state["discharge_soc"], "discharged_v")
    )
    before, last, extreme, next_v, below_ah = ends.item()
    before, last, extreme = Mark(*before), Mark(*last), Mark(*extreme)
    if not last.voltage_v:
        last, next_v = _unmarked_end(state, sweep, way), sweep["next_v"]
    return Gauge(
        before=before if before.voltage_v else _unmarked_start(sweep, last),
        last=last,
        extreme=extreme if extreme.voltage_v else None,
        next_v=next_v,
        below_ah=below_ah,
        up=track.read(state["up"], last.linked_s),
        down=track.read(state["down"], last.linked_s),
        window=window.read(state["window"]),
        soc=SocSpan(*_soc_span(by_name(soc))),
        cells_v=cells.voltages(pack, cell_field) if _has_cells(state, pack) else None,
        exposure=Exposure(float(state["totals"]["observed_s"]), *state["exposure"].item()[:4]),
        spells=_spells(state, pack),
    )


def _unmarked_end(state: Record, sweep: dict[str, Any], way: int) -> Mark:
    """For a sweep from a stored state that has no marks."""
    end_v, current_a = sweep["end_v"], way * sweep["end_current_a"]
    return Mark(
        time_s=sweep["end_s"],
        observed_s=float(state["totals"]["observed_s"]),
        odometer_ah=sweep["odometer_ah"] + way * sweep["charge_ah"],
        current_a=current_a,
        slow_a=current_a,
    ).at(end_v)


def _unmarked_start(sweep: dict[str, Any], last: Mark) -> Mark:
    return last._replace(
        time_s=sweep["start_s"],
        observed_s=last.observed_s - (sweep["end_s"] - sweep["start_s"]),
        odometer_ah=sweep["odometer_ah"],
        current_a=0.0,
        drop_v=0.0,
    ).at(sweep["before_v"] or sweep["start_v"])


def _sweep(record: Record) -> dict[str, Any]:
    sweep = by_name(record)
    readings = sweep["temperature_count"]
    return {
        "start_s": sweep["start_s"],
        "end_s": sweep["end_s"],
        "charge_ah": sweep["charge_ah"],
        "before_v": _known(sweep["before_v"]),
        "start_v": sweep["start_v"],
        "end_v": sweep["end_v"],
        "next_v": sweep["next_v"],
        "mean_current_a": 3600 * sweep["charge_ah"] / max(sweep["flowing_s"], 1e-9),
        "end_current_a": sweep["end_current_a"],
        "temperature_c": sweep["temperature_sum_c"] / readings if readings else None,
        "odometer_ah": sweep["odometer_ah"],
        "stretch": sweep["stretch"],
    }


def _steps(record: Record) -> dict[str, Any]:
    count, cc_s, cv_s = int(record["count"]), float(record["cc_s"]), float(record["cv_s"])
    listed = [
        Step.model_validate(
            dict(zip(steps.STEP_FEATURES.names or (), map(_known, row), strict=True))
        )
        for row in record["features"][:count].tolist()
    ]
    features: dict[str, Any] = {
        "steps": listed,
        "steps_omitted": int(record["omitted"]),
        "cc_s": cc_s,
        "cv_s": cv_s,
        "r_t": cc_s / (cc_s + cv_s) if cv_s else None,
    } | dict.fromkeys(("gradient_ratio", "vc_v", "vd_v", "t_vd_s"))
    if count < 2:
        return features
    if abs(listed[0].gradient_v_per_s) > 1e-12:
        features["gradient_ratio"] = listed[1].gradient_v_per_s / listed[0].gradient_v_per_s
    last = record["present"]
    (first_s, first_v), (lowest_s, lowest_v) = last["first"].item(), last["lowest"].item()
    features["vc_v"] = float(record["jump_v"])
    return features | {"vd_v": first_v - lowest_v, "t_vd_s": lowest_s - first_s}


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
