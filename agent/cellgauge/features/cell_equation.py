"""The one model of the battery: a cell's voltage, from its electrodes and its load.

    voltage = cathode(y) - anode(x) + correction + hysteresis + resistance * (current and its lags)

Amounts are shares of the nominal capacity, and currents are C-rates. The cell's `position` is the
lithium in its cathode, which a discharge raises. The rest of its lithium is in the anode.

`x` and `y` are the states of charge at the surface of the anode's and the cathode's particles.
Under load the surface leads the bulk. That lead and the resistance both grow in the cold. So cold
and load end a discharge early.
"""

import numpy as np

from cellgauge.features.jit import Record, part, record
from cellgauge.samples import Floats
from cellgauge.units import ROOM_CELSIUS

CATHODE_KNOTS, ANODE_KNOTS, LOADED_KNOTS, RESISTANCE_KNOTS = 10, 14, 7, 6
TABLE_POINTS = 201
KNEE_X, KNEE_ROUNDING = 0.07, 0.02
LEAD_C_RATE = 0.15  # above this, the surface's lead grows ever less with the current

# Those marked ln are natural logarithms.
CELL = record(
    lithium="f8",  # ln, these three
    anode="f8",
    cathode="f8",
    reserve="f8",  # what a BMS or a weak cell keeps back, which no mean voltage shows
    resistance="f8",  # ln, of volts per C at 25 °C
    fast="f8",  # each lag's resistance, as a multiple of that
    slow="f8",
    activation="f8",  # ln of the resistance rises by this, 25 K colder
    warmth="f8",  # and falls by this, 25 K warmer, as a sensor on a self-heating cell reads it
    anode_lead="f8",  # ln, these three
    cathode_lead="f8",
    smear="f8",
    silicon="f8",  # ln of how far it draws out the anode's knee
    wiring_v="f8",  # for each C: contacts and cables, which neither lag nor feel the cold
    hysteresis_v="f8",
    slow_hysteresis_v="f8",
    silicon_hysteresis="f8",  # as a multiple of the anode's table
    cathode_v=("f8", CATHODE_KNOTS),  # the correction: what the tables lack
    anode_v=("f8", ANODE_KNOTS),
    loaded_v=("f8", LOADED_KNOTS),  # and what they lack for each C, whichever its way
    cathode_resistance=("f8", RESISTANCE_KNOTS),  # ln, along each electrode
    anode_resistance=("f8", RESISTANCE_KNOTS),
)
# Each table runs from discharged to charged. `knot` runs from 0 to 1, quickly where detail counts.
ELECTRODES = record(
    **dict.fromkeys(
        ("cathode_v", "cathode_knot", "anode_v", "smeared_v", "hysteresis_v", "anode_knot"),
        ("f8", TABLE_POINTS),
    )
)
LOAD = record(c_rate="f8", fast="f8", slow="f8", branch="f8", slow_branch="f8", celsius="f8")


@part
def voltage(
    cell: Record, electrodes: Record, load: Record, position: float, gradient: Record
) -> tuple[float, float]:
    """The voltage and its slope by position. Adds its derivative by each unknown to `gradient`."""
    colder = max(1 - load.celsius / ROOM_CELSIUS, 0.0)
    warmer = max(load.celsius / ROOM_CELSIUS - 1, 0.0)
    cold = np.exp(cell.activation * colder - cell.warmth * warmer)
    lead = cold * LEAD_C_RATE * np.arcsinh(load.fast / LEAD_C_RATE)
    anode_lead, cathode_lead = np.exp(cell.anode_lead) * lead, np.exp(cell.cathode_lead) * lead
    lithium, anode, cathode = np.exp(cell.lithium), np.exp(cell.anode), np.exp(cell.cathode)
    y = 1 - (position - cathode_lead) / cathode
    filled = (lithium - position + anode_lead) / anode
    x, by_filled, by_silicon = _with_silicon(filled, cell.silicon)

    cathode_v, by_y = _look_up(electrodes.cathode_v, y)
    sharp_v, sharp_by_x = _look_up(electrodes.anode_v, x)
    smeared_v, smeared_by_x = _look_up(electrodes.smeared_v, x)
    smeared = 1 - 1 / (1 + np.exp(cell.smear) * (abs(load.fast) + LEAD_C_RATE))
    anode_v = sharp_v + smeared * (smeared_v - sharp_v)
    by_x = -sharp_by_x - smeared * (smeared_by_x - sharp_by_x)

    y_knot, x_knot = _look_up(electrodes.cathode_knot, y), _look_up(electrodes.anode_knot, x)
    cathode_fix_v, cathode_fix_by_y = _spline(cell.cathode_v, y_knot)
    anode_fix_v, anode_fix_by_x = _spline(cell.anode_v, x_knot)
    loaded_v, loaded_by_y = _spline(cell.loaded_v, y_knot)
    correction_v = cathode_fix_v + anode_fix_v + abs(load.fast) * loaded_v

    silicon_v, silicon_by_x = _look_up(electrodes.hysteresis_v, x)
    hysteresis_v = load.branch * (cell.hysteresis_v + cell.silicon_hysteresis * silicon_v)
    hysteresis_v += load.slow_branch * cell.slow_hysteresis_v

    cathode_rise, rise_by_y = _spline(cell.cathode_resistance, y_knot)
    anode_rise, rise_by_x = _spline(cell.anode_resistance, x_knot)
    resistance = cold * np.exp(cell.resistance + cathode_rise + anode_rise)
    fast_lag, slow_lag = load.fast - load.c_rate, load.slow - load.c_rate
    drop_v = resistance * (load.c_rate + cell.fast * fast_lag + cell.slow * slow_lag)

    volts = cathode_v - anode_v + correction_v + hysteresis_v + drop_v + cell.wiring_v * load.c_rate

    by_y += cathode_fix_by_y + drop_v * rise_by_y + abs(load.fast) * loaded_by_y
    by_x += anode_fix_by_x + drop_v * rise_by_x
    by_x += load.branch * cell.silicon_hysteresis * silicon_by_x
    gradient.silicon += by_x * by_silicon
    by_x *= by_filled
    by_anode_lead, by_cathode_lead = by_x * anode_lead / anode, by_y * cathode_lead / cathode
    gradient.lithium += by_x * lithium / anode
    gradient.anode -= by_x * filled
    gradient.cathode += by_y * (1 - y)
    gradient.resistance += drop_v
    gradient.fast += resistance * fast_lag
    gradient.slow += resistance * slow_lag
    gradient.activation += colder * (drop_v + by_anode_lead + by_cathode_lead)
    gradient.warmth -= warmer * (drop_v + by_anode_lead + by_cathode_lead)
    gradient.anode_lead += by_anode_lead
    gradient.cathode_lead += by_cathode_lead
    gradient.smear -= smeared * (1 - smeared) * (smeared_v - sharp_v)
    gradient.wiring_v += load.c_rate
    gradient.hysteresis_v += load.branch
    gradient.slow_hysteresis_v += load.slow_branch
    gradient.silicon_hysteresis += load.branch * silicon_v
    _add_spline_gradient(gradient.cathode_v, y_knot[0], 1.0)
    _add_spline_gradient(gradient.anode_v, x_knot[0], 1.0)
    _add_spline_gradient(gradient.loaded_v, y_knot[0], abs(load.fast))
    _add_spline_gradient(gradient.cathode_resistance, y_knot[0], drop_v)
    _add_spline_gradient(gradient.anode_resistance, x_knot[0], drop_v)
    return volts, -by_y / cathode - by_x / anode


@part
def _with_silicon(filled: float, silicon: float) -> tuple[float, float, float]:
    """Maps the anode's filling to graphite's table, with derivatives.

    Silicon lengthens the knee.
    """
    longer = np.exp(silicon)
    past_knee = filled - KNEE_X * longer
    root = np.sqrt(past_knee**2 + KNEE_ROUNDING**2)
    beyond, beyond_by_filled = (past_knee + root) / 2, (past_knee / root + 1) / 2
    x = beyond + (filled - beyond) / longer
    by_silicon = -(filled - beyond) / longer - beyond_by_filled * KNEE_X * (longer - 1)
    return x, 1 / longer + beyond_by_filled * (1 - 1 / longer), by_silicon


@part
def _look_up(table: Floats, at: float) -> tuple[float, float]:
    """A table's value and slope at a place from 0 to 1. Past an end, the table goes straight on."""
    steps = len(table) - 1
    below = int(min(max(at * steps, 0.0), steps - 1.0)) if at == at else 0
    slope = (table[below + 1] - table[below]) * steps
    return table[below] + slope * (at - below / steps), slope


@part
def _spline(values: Floats, knot: tuple[float, float]) -> tuple[float, float]:
    """A quadratic B-spline's value and slope. `knot` is from `_look_up`."""
    first, past = _spline_segment(values, knot[0])
    low, middle, high = values[first], values[first + 1], values[first + 2]
    value = middle + ((low - middle) * (1 - past) ** 2 + (high - middle) * past**2) / 2
    slope = (middle - low) * (1 - past) + (high - middle) * past
    return value, slope * (len(values) - 2) * knot[1]


@part
def _add_spline_gradient(values: Floats, knot: float, amount: float) -> None:
    """Adds `amount` times the derivative of `_spline` by its values."""
    first, past = _spline_segment(values, knot)
    values[first] += amount * (1 - past) ** 2 / 2
    values[first + 1] += amount * (0.5 + past * (1 - past))
    values[first + 2] += amount * past**2 / 2


@part
def _spline_segment(values: Floats, knot: float) -> tuple[int, float]:
    spans = len(values) - 2
    first = int(min(max(knot * spans, 0.0), spans - 1.0)) if knot == knot else 0
    return first, knot * spans - first
