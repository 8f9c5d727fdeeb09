"""Puts readings that look misconfigured into words that name the setting to change."""

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Faults, Sweep

MISREAD = ("current_reversed", "current_unsigned", "time_unit", "voltage_unit", "current_unit")
OVERSIZED_SWEEP = "oversized_sweep"
FROZEN = "readings_frozen"
FROZEN_MESSAGE = (
    "the readings repeated to the last digit while current flowed, so nothing is counted across "
    "that time: check the link to the BMS, and that stale values are not sent again"
)
LARGEST_OFFSET_C_RATE = 0.03  # a sensor's offset makes a rest look like an endless sweep
LARGEST_SWEEP_SHARE = 2.5  # of nominal
USUAL_CELL_V = 3.7
THOUSANDFOLD = 600.0  # beyond any number of cells in series


def describe(faults: Faults, ratings: Ratings) -> dict[str, str | None]:
    """A message for each alert code, or None where all is well."""
    time_s, voltage_v = faults.absurd_time_s, faults.absurd_voltage_v
    current_a = faults.absurd_current_a
    messages: dict[str, str | None] = dict.fromkeys(MISREAD)
    if faults.unsigned_current:
        messages["current_unsigned"] = (
            "the current has the same sign on charge and on discharge, as from a PZEM-017, so no "
            "setting helps: fit a sensor that measures both directions"
        )
    elif faults.reversed_current:
        messages["current_reversed"] = (
            "the current looks reversed, as the voltage moves against it. If it is negative on "
            'charge, set current_sign = "discharge-positive" in its [[source]] or [[bus]], or for '
            "a file pass --current-sign discharge-positive; if that is set already, take it out. "
            "If it is positive both ways, as from a PZEM-017, no setting helps: fit a sensor with "
            "a sign"
        )
    if time_s is not None:
        messages["time_unit"] = f"a time of {time_s:.4g} looks like milliseconds: send seconds"
    if voltage_v is not None:
        messages["voltage_unit"] = _describe_voltage(voltage_v, ratings)
    if current_a is not None:
        messages["current_unit"] = (
            f"a current of {current_a:.4g} looks like milliamperes (mA): send amperes, scale it "
            "by 0.001, or for a file pass --current-unit mA. Or correct nominal_ah and parallel"
        )
    return messages


def describe_size(sweep: Sweep, ratings: Ratings) -> str | None:
    before, last = sweep.gauge.before, sweep.gauge.last
    spurious_ah = (
        last.frozen_ah
        - before.frozen_ah
        + LARGEST_OFFSET_C_RATE * last.hours_since(before) * (ratings.nominal_ah or 0.0)
    )
    if (
        not ratings.nominal_ah
        or sweep.charge_ah - spurious_ah <= LARGEST_SWEEP_SHARE * ratings.nominal_ah
    ):
        return None
    return (
        f"{sweep.charge_ah:.4g} Ah flowed in one go, in a battery rated {ratings.nominal_ah:g} Ah: "
        "check nominal_ah and parallel, and that the current is not in milliamperes (mA)"
    )


def _describe_voltage(voltage_v: float, ratings: Ratings) -> str:
    cell_v = ratings.v_max or USUAL_CELL_V
    if voltage_v > THOUSANDFOLD * cell_v * ratings.series or (not ratings.v_max and voltage_v > 0):
        return (
            f"a voltage of {voltage_v:.5g} looks like millivolts (mV): send volts, scale it "
            "by 0.001, or for a file pass --voltage-unit mV"
        )
    cells = round(voltage_v / (0.92 * cell_v))
    advice = f"it looks like {cells} in series: set series" if cells > 0 else "check the wiring"
    return (
        f"{voltage_v:.4g} V does not fit series = {ratings.series} and the cell's limits; {advice}"
    )
