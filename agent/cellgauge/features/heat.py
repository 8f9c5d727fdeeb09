"""Detects overheating at once, and tells it from a broken sensor.

Real heat rises gradually, and a broken sensor jumps. A thermal runaway can be quicker than the
sampling. So a jump is believed if the voltage collapses too, or if the reading goes on climbing.
"""

import numpy as np

from cellgauge.features.jit import Record, part, record
from cellgauge.units import DAY_S, HOUR_S

FAR_ABOVE_K = 15.0  # above the limit in the ratings
NEAR_K = 10.0  # further below that limit, a fast rise is a heater or a warm room
FAST_RISE_K, RISE_S = 12.0, 180.0
RISE_STEP_K = 5.0  # one step counts no more than this, so that a rise takes several
JUMP_K, JUMP_K_PER_S = 10.0, 0.02
DAMAGING_CELSIUS = 80.0  # the anode's film breaks down. Weather and load stay below
COLLAPSE_WITHIN_S = 120.0
SAG_SHARE, SAG_RESISTANCES, SCATTER_V = 0.02, 3.0, 0.5
HOT_SAMPLES = 2
WORSE_K = 15.0
CLEARS_S, DAMAGE_CLEARS_S = HOUR_S, 30 * DAY_S

HEAT = record(
    seen="?",
    celsius="f8",  # the last reading, and its time
    time_s="f8",
    rise_k="f8",  # of late. Falls count in full, so an erratic sensor is far below zero
    doubted="?",
    jumped_to_celsius="f8",
    jumped_s="f8",
    hot_samples="i8",
    hot_s="f8",  # when it was last above the limit
    active="?",
    peak_celsius="f8",
    told_celsius="f8",
    due="?",  # the alert has begun, worsened or ended
)


@part
def add(heat: Record, now: Record, window: Record, limit_celsius: float) -> None:
    celsius = now.temperature_c
    if np.isnan(celsius):
        return
    _follow(heat, celsius, now.time_s)
    if celsius < limit_celsius - NEAR_K and not heat.active:
        heat.doubted, heat.hot_samples = False, 0
        return
    if heat.doubted:
        climbs = heat.rise_k >= FAST_RISE_K or celsius >= heat.jumped_to_celsius + RISE_STEP_K
        collapsed = now.time_s - heat.jumped_s <= COLLAPSE_WITHIN_S and _voltage_collapsed(
            now, window
        )
        heat.doubted = not (climbs or collapsed or celsius <= limit_celsius)
    believed = not heat.doubted and heat.rise_k > -FAST_RISE_K
    rises_fast = heat.rise_k >= FAST_RISE_K and celsius >= limit_celsius - NEAR_K
    hot = believed and (rises_fast or celsius >= limit_celsius + FAR_ABOVE_K)
    heat.hot_samples = heat.hot_samples + 1 if hot else 0
    if hot or (believed and celsius > limit_celsius):
        heat.hot_s = now.time_s
    if heat.hot_samples >= HOT_SAMPLES:
        _raise(heat, celsius)
    elif heat.active:
        lasts_s = DAMAGE_CLEARS_S if heat.peak_celsius >= DAMAGING_CELSIUS else CLEARS_S
        heat.due = abs(now.time_s - heat.hot_s) > lasts_s
        heat.active = not heat.due


@part
def _follow(heat: Record, celsius: float, time_s: float) -> None:
    interval_s = abs(time_s - heat.time_s) if heat.seen else np.inf
    step_k = celsius - heat.celsius if heat.seen else 0.0
    if abs(step_k) > JUMP_K or not heat.seen:
        in_time = abs(step_k) <= JUMP_K + JUMP_K_PER_S * interval_s
        if not in_time or celsius >= DAMAGING_CELSIUS:
            heat.doubted, heat.jumped_to_celsius, heat.jumped_s = True, celsius, time_s
    kept = max(1 - interval_s * (1 / RISE_S), 0.0)
    heat.rise_k = kept * heat.rise_k + min(step_k, RISE_STEP_K)
    heat.seen, heat.celsius, heat.time_s = True, celsius, time_s


@part
def _voltage_collapsed(now: Record, window: Record) -> bool:
    """Whether the voltage has fallen by more than the load explains, or the cells have diverged."""
    by_load_v = SAG_RESISTANCES * now.ohm * abs(now.current_a - window.fast_a)
    sagged = window.fast_v - now.voltage_v > SAG_SHARE * window.fast_v + by_load_v
    return sagged or now.high_v - now.low_v > SCATTER_V


@part
def _raise(heat: Record, celsius: float) -> None:
    heat.peak_celsius = max(heat.peak_celsius, celsius) if heat.active else celsius
    if not heat.active or celsius >= heat.told_celsius + WORSE_K:
        heat.active, heat.due, heat.told_celsius = True, True, celsius
