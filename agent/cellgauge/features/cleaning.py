"""Decides which samples are measurements. Whatever is dropped or repaired is counted by cause."""

import numpy as np

from cellgauge.features.cleaning_clock import CLOCK, Timing, classify, remember
from cellgauge.features.jit import Record, part, record
from cellgauge.samples import FULL_BYTE, FULL_WORD
from cellgauge.units import HIGHEST_TIME_S

HIGHEST_C_RATE = 40.0
HIGHEST_UNRATED_A = 1e5
HIGHEST_UNRATED_V = 1600.0
VOLTAGE_MARGIN = 1.5  # a cell cannot read this many times v_max, or v_min over twice this
LOWEST_CELSIUS = -40.0  # itself what a CAN bus sends for "no sensor"
HIGHEST_CELSIUS = 150.0
SUSPICION_TO_RAISE = 5  # a few absurd readings are glitches; more are a wrong unit
SUSPICION_LIMIT = 100

COUNTERS = record(
    samples="i8",
    missing_value="i8",
    placeholder="i8",
    absurd_time="i8",
    absurd_voltage="i8",
    absurd_current="i8",
    repeated="i8",
    out_of_order="i8",
    clock_stepped_back="i8",
    absurd_temperature="i8",
    absurd_soc="i8",
    absurd_cell_voltage="i8",
)
SUSPICION = record(level="i8", reading="f8", time_s="f8", raised="?")
CLEANER = record(
    counters=COUNTERS,
    time=SUSPICION,
    voltage=SUSPICION,
    current=SUSPICION,
    last_v="f8",
    last_a="f8",
    clock=CLOCK,
)
LIMITS = record(lowest_v="f8", highest_v="f8", highest_a="f8")


def limits(
    nominal_ah: float | None, v_min: float | None, v_max: float | None, series: int
) -> tuple[float, float, float]:
    """What the terminals of such a battery can read, as a LIMITS record."""
    return (
        series * v_min / (2 * VOLTAGE_MARGIN) if v_min else -1.0,
        series * v_max * VOLTAGE_MARGIN if v_max else HIGHEST_UNRATED_V,
        nominal_ah * HIGHEST_C_RATE if nominal_ah else HIGHEST_UNRATED_A,
    )


@part
def is_dropped(cleaner: Record, limits: Record, row: Record) -> bool:
    """Whether the row must be left out. Changes nothing when it is kept."""
    counters, time_s, voltage_v, current_a = (
        cleaner.counters,
        row.time_s,
        row.voltage_v,
        row.current_a,
    )
    if not np.isfinite(time_s + voltage_v + current_a):
        counters.missing_value += 1
    elif (
        (voltage_v == 0 and current_a == 0)
        or _is_placeholder(voltage_v, cleaner.last_v)
        or _is_placeholder(abs(current_a), abs(cleaner.last_a))
    ):
        counters.placeholder += 1
    elif abs(time_s) > HIGHEST_TIME_S:
        counters.absurd_time += 1
        _raise_suspicion(cleaner.time, time_s, cleaner.clock.latest_s)
    elif not limits.lowest_v <= voltage_v <= limits.highest_v:
        counters.absurd_voltage += 1
        _raise_suspicion(cleaner.voltage, voltage_v, time_s)
    elif abs(current_a) > limits.highest_a:
        counters.absurd_current += 1
        _raise_suspicion(cleaner.current, current_a, time_s)
    else:
        timing = classify(cleaner.clock, time_s, _checksum(row))
        if timing == Timing.REPEATED:
            counters.repeated += 1
        elif timing == Timing.OUT_OF_ORDER:
            counters.out_of_order += 1
        else:
            return False
    counters.samples += 1
    return True


@part
def keep(cleaner: Record, row: Record, flowing: bool) -> tuple[float, float]:
    """Take note of a kept row. Returns its temperature and SOC, NaN where they are absurd."""
    counters = cleaner.counters
    counters.samples += 1
    if cleaner.clock.count and row.time_s < cleaner.clock.latest_s:
        counters.clock_stepped_back += 1
    remember(cleaner.clock, row.time_s, _checksum(row))
    cleaner.last_v, cleaner.last_a = row.voltage_v, row.current_a
    if is_suspicious(cleaner):
        _lower_suspicion(cleaner.time, row.time_s)
        _lower_suspicion(cleaner.voltage, row.time_s)
        if flowing:  # zero reads the same in any unit
            _lower_suspicion(cleaner.current, row.time_s)

    temperature_c, soc_pct = row.temperature_c, row.soc_pct
    if temperature_c <= LOWEST_CELSIUS or temperature_c > HIGHEST_CELSIUS:
        counters.absurd_temperature += 1
        temperature_c = np.nan
    if soc_pct < 0 or soc_pct > 100:
        counters.absurd_soc += 1
        soc_pct = np.nan
    return temperature_c, soc_pct


@part
def is_suspicious(cleaner: Record) -> bool:
    return (cleaner.time.level | cleaner.voltage.level | cleaner.current.level) != 0


@part
def fault_changed(cleaner: Record) -> bool:
    """Whether a wrong unit has just been confirmed or cleared."""
    return _flips(cleaner.time) or _flips(cleaner.voltage) or _flips(cleaner.current)


@part
def _is_placeholder(reading: float, last: float) -> bool:
    if reading < FULL_WORD - 1:
        return False
    if reading == FULL_BYTE:  # a pack can truly pass through 255 V or 255 A
        return abs(last - FULL_BYTE) > FULL_BYTE / 4
    multiple = reading / FULL_WORD
    return abs(multiple - np.rint(multiple)) < 1e-7 * multiple


@part
def _checksum(row: Record) -> float:
    return row.voltage_v + np.pi * row.current_a


@part
def _raise_suspicion(suspicion: Record, reading: float, time_s: float) -> None:
    suspicion.level = min(suspicion.level + 1, SUSPICION_LIMIT)
    suspicion.reading, suspicion.time_s = reading, time_s


@part
def _lower_suspicion(suspicion: Record, time_s: float) -> None:
    suspicion.level = max(suspicion.level - 1, 0)
    suspicion.time_s = time_s


@part
def _flips(suspicion: Record) -> bool:
    flips = suspicion.level == 0 if suspicion.raised else suspicion.level >= SUSPICION_TO_RAISE
    if flips:
        suspicion.raised = not suspicion.raised
    return flips
