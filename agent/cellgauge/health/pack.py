"""Notices a cell that drifts away from the others in its pack."""

from statistics import median

from cellgauge.results.charge import Cells

CELL_DRIFT = "cell_drift"
FEWEST_CELLS = 3
DRIFT_V = 0.05
DRIFT_RESISTANCE = 0.5  # above the median
CLEARS_AT = 0.7  # of either limit, so that a cell on the edge does not flap


def describe_drift(cells: Cells, alerted: bool, steep: bool) -> str | None:
    """The cell that is furthest from the median, if that is too far.

    Where the charge ended on a `steep` part of the curve, a wide spread is next to no charge.
    """
    margin = CLEARS_AT if alerted else 1.0
    if not steep and (worst := _furthest(cells.end_v)):
        number, voltage_v, usual_v = worst
        if abs(voltage_v - usual_v) > margin * DRIFT_V:
            side = "above" if voltage_v > usual_v else "below"
            return (
                f"cell {number} ended the charge {1000 * abs(voltage_v - usual_v):.0f} mV {side} "
                "the others: balance the pack, and test that cell if it drifts again"
            )
    if worst := _furthest(cells.resistance_ohm):
        number, resistance_ohm, usual_ohm = worst
        if resistance_ohm > (1 + margin * DRIFT_RESISTANCE) * usual_ohm:
            return (
                f"cell {number} has {resistance_ohm / usual_ohm:.1f} times the resistance of the "
                "others: check its connections, then test it"
            )
    return None


def _furthest(values: list[float | None]) -> tuple[int, float, float] | None:
    """That cell's number, its value, and the median."""
    known = {number: value for number, value in enumerate(values, 1) if value is not None}
    if len(known) < FEWEST_CELLS:
        return None
    usual = median(known.values())
    number = max(known, key=lambda number: abs(known[number] - usual))
    return number, known[number], usual
