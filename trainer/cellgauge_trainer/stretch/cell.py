"""A fast model of a cell, to charge by the hundred thousand.

Two electrodes share a stock of lithium. Each shows the voltage of its surface, which runs ahead of
its bulk. On top come ohmic and kinetic losses, two slow polarisations, hysteresis and self-heating.
It steps in charge, not in time. Charge is in shares of the new cell's capacity, and time in hours.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from cellgauge.features.jit import Record, record
from cellgauge.samples import Floats
from cellgauge_trainer.stretch.electrodes import STATES

STEP = 0.008
MOST_STEPS = 150
BEYOND_V = 30.0  # per share of an electrode: how steeply its voltage runs away once it is used up
KINETIC_V = 0.0514  # 2RT/F
FAST_LAG, SLOW_LAG = 0.15, 0.9  # time constants of a sphere's surface, over its steady lead
COOLING_H = 0.15
PAUSE_H = 0.05


CELL = record(
    cathode_v=("f4", len(STATES)),
    anode_v=("f4", len(STATES)),
    v_min="f8",
    v_max="f8",
    cathode="f8",  # the capacity of each electrode, and the lithium that they share
    anode="f8",
    lithium="f8",
    stranded="f8",  # charge near empty that a load can no longer draw
    ohmic_v_per_c="f8",
    kinetic_v_per_c="f8",
    quick_v_per_c="f8",
    slow_v_per_c="f8",
    quick_h="f8",
    slow_h="f8",
    cathode_lead_h="f8",  # how far a surface runs ahead at a steady current
    anode_lead_h="f8",
    empty_rise="f8",  # kinetics and diffusion are slower by this much in an empty cathode,
    empty_width="f8",
    full_rise="f8",  # and kinetics in a full one
    hysteresis_v="f8",
    hysteresis_share="f8",
    per_degree="f8",  # losses fall by this share for each degree above 25 °C
    heating_c_per_w="f8",  # per volt of loss at 1C
)
RUN = record(
    offered_c=("f8", MOST_STEPS),  # in each step from empty; less flows to hold v_max
    cut_off_c="f8",
    load_c="f8",  # of the discharge that tells where empty is
    ambient_c="f8",
    before_c="f8",  # the load before the rest that comes before the charge
    rest_h="f8",
    empty="f8",
    first="i8",  # the steps at which the charger starts, pauses and stops
    pause="i8",
    last="i8",
    before_v="f8",  # the rest is what `charge` finds
    voltage_v=("f8", MOST_STEPS),
    rate_c=("f8", MOST_STEPS),
    temperature_c="f8",
)


class CellDynamics(NamedTuple):
    """The cell's fast states. Each `_c` is the C-rate through one of its lags."""

    stored: float
    cathode_fast_c: float
    cathode_slow_c: float
    anode_fast_c: float
    anode_slow_c: float
    quick_c: float
    slow_c: float
    side: float
    """The branch of the hysteresis: from -1 after a discharge to 1 after a charge."""


@njit
def settled(stored: float, rate_c: float, side: float) -> CellDynamics:
    return CellDynamics(stored, rate_c, rate_c, rate_c, rate_c, rate_c, rate_c, side)


@njit
def _look_up(table_v: Floats, state: float, direction: float) -> float:
    within = min(max(state, 0.0), 1.0)
    place = within * (len(table_v) - 1)
    index = min(int(place), len(table_v) - 2)
    voltage_v = table_v[index] + (place - index) * (table_v[index + 1] - table_v[index])
    return voltage_v + direction * BEYOND_V * (state - within)


@njit
def voltage(cell: Record, inside: CellDynamics, rate_c: float, sluggish: float) -> float:
    """`sluggish` scales the losses: 1 at 25 °C."""
    state = 1 - (cell.lithium - inside.stored) / cell.cathode
    near_empty = cell.empty_rise / (1 + (max(state, 0.0) / cell.empty_width) ** 2)
    cathode_lead = cell.cathode_lead_h * (inside.cathode_fast_c + inside.cathode_slow_c) / 2
    anode_lead = cell.anode_lead_h * (inside.anode_fast_c + inside.anode_slow_c) / 2
    cathode_lead *= 1 + near_empty / 4
    cathode_v = _look_up(cell.cathode_v, state + sluggish * cathode_lead / cell.cathode, 1.0)
    anode_v = _look_up(cell.anode_v, (inside.stored + sluggish * anode_lead) / cell.anode, -1.0)
    kinetic = cell.kinetic_v_per_c * sluggish * (1 + near_empty + cell.full_rise * state**4)
    lagging_v = cell.quick_v_per_c * inside.quick_c + cell.slow_v_per_c * inside.slow_c
    return (
        cathode_v
        - max(anode_v, -0.03)  # a full anode plates lithium
        + cell.ohmic_v_per_c * rate_c * (1 + sluggish) / 2
        + 2 * KINETIC_V * np.arcsinh(kinetic * rate_c / (2 * KINETIC_V))
        + lagging_v * sluggish
        + cell.hysteresis_v * inside.side
    )


@njit
def after(cell: Record, inside: CellDynamics, rate_c: float, hours: float) -> CellDynamics:
    def follow(lagging_c: float, lag_h: float) -> float:
        return lagging_c + (rate_c - lagging_c) * hours / (lag_h + hours)

    charge = rate_c * hours
    return CellDynamics(
        inside.stored + charge,
        follow(inside.cathode_fast_c, FAST_LAG * cell.cathode_lead_h),
        follow(inside.cathode_slow_c, SLOW_LAG * cell.cathode_lead_h),
        follow(inside.anode_fast_c, FAST_LAG * cell.anode_lead_h),
        follow(inside.anode_slow_c, SLOW_LAG * cell.anode_lead_h),
        follow(inside.quick_c, cell.quick_h),
        follow(inside.slow_c, cell.slow_h),
        inside.side + (1 - inside.side) * charge / (cell.hysteresis_share + charge),
    )


@njit
def stored_at(cells: np.ndarray, limits_v: Floats, rates_c: Floats) -> Floats:
    """Where a steady current at 25 °C meets a voltage limit."""
    stored = np.empty(len(cells))
    for index in range(len(cells)):
        low, high, rate_c = -0.2, 2.0, rates_c[index]
        for _ in range(14):
            stored[index] = (low + high) / 2
            inside = settled(stored[index], rate_c, np.sign(rate_c))
            if voltage(cells[index], inside, rate_c, 1.0) < limits_v[index]:
                low = stored[index]
            else:
                high = stored[index]
    return stored


@njit
def charge(cells: np.ndarray, runs: np.ndarray) -> None:
    """Fills in each run. Its `last` comes sooner if the taper reaches the cut-off."""
    for index in range(len(cells)):
        cell, run = cells[index], runs[index]
        inside = settled(run.empty + STEP * run.first, -run.before_c, -1.0)
        inside = after(cell, inside, 0.0, run.rest_h)
        run.before_v, warmth_c, warmth_sum_c = voltage(cell, inside, 0.0, 1.0), 0.0, 0.0
        prompt_v_per_c = cell.ohmic_v_per_c + cell.kinetic_v_per_c + cell.quick_v_per_c
        for step in range(run.first, run.last):
            if step == run.pause:
                inside = after(cell, inside, 0.0, PAUSE_H)
            rate = run.offered_c[step]
            sluggish = np.exp(-cell.per_degree * (run.ambient_c + warmth_c - 25))
            reached_v = voltage(cell, after(cell, inside, rate, STEP / rate), rate, sluggish)
            if reached_v > cell.v_max:
                rate, reached_v = _holding(cell, inside, run.cut_off_c, rate, sluggish), cell.v_max
                if rate <= run.cut_off_c:
                    run.last = step
                    break
            hours = STEP / rate
            inside = after(cell, inside, rate, hours)
            heated_c = min(cell.heating_c_per_w * prompt_v_per_c * sluggish * rate**2, 20.0)
            warmth_c += (heated_c - warmth_c) * hours / (COOLING_H + hours)
            warmth_sum_c += warmth_c
            run.voltage_v[step], run.rate_c[step] = reached_v, rate
        run.temperature_c = run.ambient_c + warmth_sum_c / max(run.last - run.first, 1)


@njit
def _holding(
    cell: Record, inside: CellDynamics, low_c: float, high_c: float, sluggish: float
) -> float:
    for _ in range(10):
        rate = np.sqrt(low_c * high_c)
        if voltage(cell, after(cell, inside, rate, STEP / rate), rate, sluggish) < cell.v_max:
            low_c = rate
        else:
            high_c = rate
    return low_c
