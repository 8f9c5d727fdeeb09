"""Each figure behind a verdict, with what it rests on."""

from collections.abc import Iterator

from cellgauge.units import DAY_S
from cellgauge.views.summary import ageing, life
from cellgauge.views.summary.fact import Fact, by_model
from cellgauge.views.summary.history import PlottedHistory, is_steady
from cellgauge.views.summary.standing import Message, Standing
from cellgauge.views.words import (
    amp_hours,
    count,
    day,
    duration,
    figure,
    moment,
    ohms,
    sentence,
    watt_hours,
)

METHODS = {
    "counted_discharge": "a discharge counted from full to empty",
    "counted_charge": "a charge counted from empty to full",
    "own_curve": "its voltage in ordinary use",
    "own_charge": "a model's reading of part of a charge, against a learnt whole one",
    "segments": "a model's reading of the charge across fixed voltage windows",
    "fragment": "a model's reading of part of a charge",
    "tail": "a model's reading of the end of a charge",
    "bms_soc": "a charge, set against the rise in the BMS's state of charge",
    "history": "earlier readings, carried forward",
}
LEVELS = {
    "measured": "a capacity that someone measured",
    "sister": "a battery of the same type",
    "new": "its label",
    "bms": "its BMS",
    "electrodes": "the shape of its voltage curve",
}
OLD_READING_S = 45 * DAY_S
NO_GRADER_PREFIX = "no grader"  # how the reason begins where no grade will ever come
SAME_AS_CAPACITY_SHARE = 0.01
STEP_HEADINGS = ("Step", "Current A", "Time", "Charge Ah", "Ends at V", "Lumped mOhm", "Ohmic mOhm")


def facts(standing: Standing, history: PlottedHistory) -> list[Fact]:
    return [
        _capacity(standing, history),
        *_in_service(standing.latest.get("capacity", {})),
        *ageing.facts(standing),
        *life.facts(standing),
        *_grade(standing),
        *_age(standing),
        *_usage(standing.latest.get("usage")),
        *_cells(standing.estimate("charge")),
    ]


def describe_charge(charge: Message) -> str:
    text = (
        f"{amp_hours(charge['charge_ah'])} in {duration(charge['end_s'] - charge['start_s'])}, "
        f"from {charge['start_v']:.3f} to {charge['end_v']:.3f} V, "
        f"ending {moment(charge['end_s'])}."
    )
    if not is_steady(charge):
        return text
    if charge["r_t"] is not None:
        text += f" It closed with {duration(charge['cv_s'])} at constant voltage"
        text += f" (R_t {charge['r_t']:.3f})."
    if charge["steps_omitted"]:
        text += f" Left out before the last: {count(charge['steps_omitted'], 'step')}."
    return text


def step_rows(charge: Message) -> list[tuple[str, ...]]:
    """The rows under STEP_HEADINGS. None unless the charge was steady: solar steps mean nothing."""
    if not is_steady(charge):
        return []
    return [
        (
            str(number),
            figure(step["current_a"]),
            duration(step["duration_s"]),
            figure(step["charge_ah"]),
            f"{step['cutoff_v']:.3f}",
            _milliohms(step["lumped_ohm"]),
            _milliohms(step["ohmic_ohm"]),
        )
        for number, step in enumerate(charge["steps"], 1)
    ]


def _milliohms(ohm: float | None) -> str:
    return figure(1000 * ohm) if ohm and ohm > 0 else "-"


def _capacity(standing: Standing, history: PlottedHistory) -> Fact:
    if not (capacity := standing.known("capacity")):
        basis = sentence(standing.why_unknown("capacity"))
        if history.capacities:
            last = history.capacities[-1]
            basis += f" Last known: {amp_hours(last.capacity_ah)} at cycle {last.age:,.0f}."
        return Fact("Capacity", "unknown", basis)
    band = amp_hours(capacity["low_ah"], capacity["high_ah"])
    methods = " and ".join(METHODS.get(m, m) for m in (capacity["method"] or "").split("+"))
    basis = f"As of {moment(capacity['time_s'])}, from {methods}{by_model(capacity)}."
    if level := LEVELS.get(capacity.get("basis") or ""):
        basis += f" Its level rests on {level}."
    if history.firm and capacity["time_s"] - history.firm[-1].time_s > OLD_READING_S:
        basis += f" The last reading was on {day(history.firm[-1].time_s)}."
    readings = {name: n for name, n in history.methods.most_common() if name != "history"}
    if sum(readings.values()) > 1:
        basis += f" Readings so far: {', '.join(f'{n:,} by {m}' for m, n in readings.items())}."
    most_ah = max((point.capacity_ah for point in history.capacities), default=0)
    if not capacity["nominal_ah"] and most_ah > capacity["high_ah"]:
        basis += f" That is {capacity['capacity_ah'] / most_ah:.0%} of the most it held here."
    if capacity["reason"] and not standing.rests_on_bms:
        basis += f" {sentence(capacity['reason'])}"
    value = f"{amp_hours(capacity['capacity_ah'])} (90% band {band})"
    if energy_wh := capacity.get("energy_wh"):
        value += f", {watt_hours(energy_wh)}"
    return Fact("Capacity", value, basis)


def _in_service(capacity: Message) -> Iterator[Fact]:
    """Results from a stored state may lack these fields."""
    best_ah, delivered_ah = capacity.get("capacity_ah"), capacity.get("delivered_ah")
    if delivered_ah and not (best_ah and abs(delivered_ah / best_ah - 1) < SAME_AS_CAPACITY_SHARE):
        basis = "By the last run from full to cut-off, however cold or hard."
        yield Fact("Delivered", amp_hours(delivered_ah), basis)
    if (floor_ah := capacity.get("at_least_ah")) and (not best_ah or capacity.get("advice")):
        basis = "The widest swing of charge seen lately, less what the sensor may be off."
        yield Fact("At least", amp_hours(floor_ah), basis)
    if number := capacity.get("limiting_cell"):
        basis = "It ends the discharge."
        if (gain_ah := capacity.get("balancing_ah")) is not None:
            basis += f" Balancing would win back about {figure(gain_ah, 2)} Ah."
        yield Fact("Limiting cell", str(number), basis)


def _grade(standing: Standing) -> list[Fact]:
    """None where no grader applies."""
    if not (grade := standing.known("grade")):
        why = standing.why_unknown("grade")
        has_grader = standing.estimate("grade") and not why.startswith(NO_GRADER_PREFIX)
        return [Fact("Life grade", "unknown", sentence(why))] if has_grader else []
    odds = ", ".join(f"{name} {share:.0%}" for name, share in grade["probabilities"].items())
    basis = f"From its cycles up to {grade['cycle']}{by_model(grade)}."
    basis += f" Compared with {grade['population']}."
    if grade["low_below_cycles"] and grade["high_above_cycles"]:
        basis += (
            f" Low is a life under {grade['low_below_cycles']:,.0f} cycles, "
            f"high over {grade['high_above_cycles']:,.0f}."
        )
    if grade["informative"] is False:
        basis += " This grader did no better than chance: the odds are only the population's."
        return [Fact("Life grade", f"not telling ({odds})", basis)]
    recheck = "; recheck" if grade["recheck"] else ""
    return [Fact("Life grade", f"{grade['grade']} ({odds}){recheck}", basis)]


def _age(standing: Standing) -> Iterator[Fact]:
    cycles = standing.latest.get("capacity", {}).get("cycles")
    years = (standing.estimate("trajectory") or {}).get("age_years")
    known = [] if years is None else [f"{years:.1f} years in service"]
    if cycles is not None and standing.is_age_known:
        before = standing.ratings["cycles_at_start"]
        basis = f"Each charge as a share of the capacity, on top of the {before:,.0f} given."
        yield Fact("Age", ", ".join([*known, count(cycles, "cycle")]), basis)
    elif cycles is not None:
        basis = f"Seen here: {count(cycles, 'cycle')}. Those before are not known."
        if years is None and standing.ratings.get("in_service"):
            basis += " in_service counts only once there is a forecast, and time_s is Unix time."
        yield Fact("Age", ", ".join(known) or "unknown", basis)


def _usage(usage: Message | None) -> Iterator[Fact]:
    if not usage:
        return
    if (resistance_ohm := usage["resistance_ohm"] or 0.0) > 0:
        value = ohms(resistance_ohm)
        if growth := round(usage["resistance_growth"] or 0.0, 2):
            value += f", {growth:+.0%} since first seen"
        basis = "Per series cell, from sudden changes of current. Its rise is at equal temperature."
        yield Fact("Resistance", value, basis)
    value = f"{amp_hours(usage['charge_ah'])} in, {amp_hours(usage['discharge_ah'])} out"
    basis = f"In {duration(usage['observed_s'])} of samples, up to {moment(usage['time_s'])}."
    yield Fact("Throughput", value, basis)
    stresses = [
        f"{duration(seconds)} {words}"
        for key, words in (
            ("time_above_temperature_s", "too hot"),
            ("time_below_temperature_s", "too cold"),
            ("charging_below_temperature_s", "charging while too cold"),
        )
        if (seconds := usage[key])
    ]
    if usage["deep_discharges"]:
        stresses.append(count(usage["deep_discharges"], "deep discharge"))
    if stresses:
        yield Fact("Stress", ", ".join(stresses), "Outside the limits in its ratings.")


def _cells(charge: Message | None) -> Iterator[Fact]:
    if charge and (cells := charge["cells"]):
        basis = f"At the end of the last charge. Cell {cells['limiting_cell']} stood highest."
        if cells["emptiest_cell"]:
            basis += f" Cell {cells['emptiest_cell']} was lowest after the discharge before."
        value = f"{1000 * cells['spread_v']:.0f} mV across {count(len(cells['end_v']), 'cell')}"
        yield Fact("Cell spread", value, basis)
