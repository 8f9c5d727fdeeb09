"""How far the samples behind the figures can be trusted."""

from cellgauge.views.summary.standing import Message
from cellgauge.views.words import by_cause, count, duration, moment

REPAIRS = ("absurd_temperature", "absurd_soc", "absurd_cell_voltage", "clock_stepped_back")


def describe_quality(counters: dict[str, int], usage: Message | None) -> list[str]:
    """From a monitor's counters and totals."""
    repaired = {cause: n for cause, n in counters.items() if cause in REPAIRS}
    dropped = {cause: n for cause, n in counters.items() if cause not in (*REPAIRS, "samples")}
    outcome = f"left out: {by_cause(dropped)}" if any(dropped.values()) else "none left out"
    lines = [f"{count(counters.get('samples', 0), 'sample')}, {outcome}"]
    if any(repaired.values()):
        lines.append(f"kept, without the faulty value: {by_cause(repaired)}")
    if usage:
        lines.append(
            f"they cover {duration(usage['observed_s'])} between {moment(usage['since_s'])} and "
            f"{moment(usage['time_s'])}"
        )
        if usage["gaps"]:
            lines.append(f"{count(usage['gaps'], 'gap')}, across which no charge was counted")
    return lines


def describe_ratings(ratings: Message) -> str:
    nominal_ah, v_min, v_max = (ratings.get(key) for key in ("nominal_ah", "v_min", "v_max"))
    parts = [f"rated {nominal_ah:g} Ah" if nominal_ah else "no rated capacity"]
    if v_min is not None and v_max is not None:
        parts.append(f"{v_min:g} to {v_max:g} V a cell")
    if (series := ratings.get("series", 1)) > 1:
        parts.append(f"{series} cells in series")
    return ", ".join(parts)
