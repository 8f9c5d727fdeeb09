"""Each cell's course over time. Those that an alert names stand out."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from cellgauge.health.cells.course import Course, Lines
from cellgauge.views.html.drawing import BLUE, GREY, ORANGE, RED, Chart, picture
from cellgauge.views.summary.standing import Standing

MOST_LABELLED_CELLS = 6
LEAST_OFFSET_PCT, LEAST_RESISTANCE_PCT = 2.0, 30.0  # of an axis, so that a sound pack looks calm


def course_charts(course: Course | None, standing: Standing) -> list[Chart]:
    if course is None:
        return []
    named = [cell for alert in standing.alerts.values() for cell in alert.get("cells", [])]
    labels = {cell: f"Cell {cell}" for cell in list(dict.fromkeys(named))[:MOST_LABELLED_CELLS]}
    marked = " An alert names the coloured ones." if labels else ""
    if course.extremes_only:
        labels, marked = {1: "Lowest", 2: "Highest"}, " Only the lowest and the highest are sent."
    charge = Chart(
        "Charge of each cell over time",
        f"Against the others, when the pack is full. A line that keeps falling is a leak.{marked}",
        _picture(course.offset, labels, "% of capacity", LEAST_OFFSET_PCT),
    )
    if course.extremes_only:
        return [charge]
    resistance = Chart(
        "Resistance of each cell over time",
        "Against the others. A level line that lies high is often a busbar, or a cold spot.",
        _picture(course.resistance, labels, "% above the median", LEAST_RESISTANCE_PCT),
    )
    return [charge, resistance]


def _picture(lines: Lines, labels: dict[int, str], unit: str, least_pct: float) -> str:
    def draw(axes: Axes) -> None:
        percent = 100 * lines.values
        axes.plot(lines.days_ago, percent, color=GREY, alpha=0.35, linewidth=0.8)
        looks = zip(cycle((RED, ORANGE, BLUE)), cycle(("-", "-", "-", "--", "--", "--")))
        for (cell, label), (colour, style) in zip(labels.items(), looks, strict=False):
            axes.plot(lines.days_ago, percent[:, cell - 1 : cell], style, color=colour, label=label)
        low, high = min(np.nanmin(percent), -least_pct), max(np.nanmax(percent), least_pct)
        axes.set(xlabel="Days before the last sample", xlim=(lines.days_ago[-1], 0))
        axes.set(ylabel=unit, ylim=(1.1 * low, 1.1 * high))

    return picture(draw)
