"""A battery's past and its forecast, each on an axis of its own."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cellgauge.samples import Floats
from cellgauge.units import DAY_S, YEAR_DAYS
from cellgauge.views.html.drawing import BLUE, GREY, ORANGE, RED, Chart, picture
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.life import Timeline, timeline
from cellgauge.views.summary.standing import Standing
from cellgauge.views.thinning import thinned

MOST_POINTS, MOST_MARKED_POINTS = 400, 30
LEAST_CYCLES = 1.5
INCHES = (4.0, 3.1)
LEAST_CHART_SPAN = 0.06  # of the capacity, so that noise does not fill the chart
SHOWN_BELOW = 0.1  # of nominal: the far end of a forecast's band must not flatten its middle


def capacity_charts(standing: Standing, history: PlottedHistory) -> list[Chart]:
    charts, line = [], timeline(standing, history)
    if _has_a_past(history):
        caption = "Each value joins that reading with those before it. Shading is the 90% band."
        draw = partial(_draw_history, standing, history)
        charts.append(Chart("Capacity so far", caption, picture(draw, INCHES)))
    if line.ahead:
        caption = "If its use stays as it has been. Shading is the 90% band."
        draw = partial(_draw_forecast, standing, history, line)
        charts.append(Chart("Forecast", caption, picture(draw, INCHES)))
    return charts


def age_axis(
    axes: Axes, history: PlottedHistory, ages: Sequence[float], times_s: Sequence[float]
) -> Floats:
    """Sets up the axis, in dates where the samples have them, and gives the places on it."""
    if not history.is_dated:
        axes.set(xlabel="Cycle" if history.in_cycles else "Charge number")
        return np.array(ages)
    _in_dates(axes)
    return np.array(times_s) / DAY_S


def _has_a_past(history: PlottedHistory) -> bool:
    """A single test has none."""
    points = history.capacities
    return len(points) > 1 and (history.is_dated or points[-1].age - points[0].age > LEAST_CYCLES)


def _in_dates(axes: Axes) -> None:
    """Matplotlib counts them in days since 1970."""
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=6))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _draw_history(standing: Standing, history: PlottedHistory, axes: Axes) -> None:
    age, best, low, high, time_s = thinned(np.array(history.capacities), MOST_POINTS).T
    places = age_axis(axes, history, age, time_s)
    axes.plot(places, best, color=BLUE, marker="o" if len(age) < MOST_MARKED_POINTS else "", ms=3)
    axes.fill_between(places, low, high, color=BLUE, alpha=0.18, linewidth=0)
    # The first bands may be far wider than the fade.
    bottom, top = min(best.min(), np.median(low), low[-1]), max(best.max(), np.median(high))
    margin = max(0.08 * (top - bottom), (LEAST_CHART_SPAN * top - (top - bottom)) / 2)
    axes.set_ylim(bottom - margin, top + margin)
    _in_shares(standing, axes)


def _draw_forecast(standing: Standing, history: PlottedHistory, line: Timeline, axes: Axes) -> None:
    def placed(places: Sequence[float]) -> Floats:
        return (np.array(places) - 1970) * YEAR_DAYS if line.in_years else np.array(places)

    place, best, low, high = np.array(line.ahead).T
    past = np.column_stack([line.past, [point.capacity_ah for point in history.capacities]])
    if len(past):
        past_places, past_ah = thinned(past, MOST_POINTS).T
        axes.plot(placed(past_places), past_ah, color=BLUE, marker="o", ms=4, markevery=[-1])
    axes.plot(placed(place), best, color=ORANGE, linestyle="--")
    axes.fill_between(placed(place), low, high, color=ORANGE, alpha=0.18, linewidth=0)
    if line.in_years:
        _in_dates(axes)
    else:
        axes.set(xlabel="Cycle")
    if nominal_ah := standing.latest.get("capacity", {}).get("nominal_ah"):
        eol_ah = standing.eol_soh * nominal_ah
        axes.set_ylim(bottom=min(eol_ah, best[0]) - SHOWN_BELOW * nominal_ah)
    _in_shares(standing, axes)


def _in_shares(standing: Standing, axes: Axes) -> None:
    """The rating's scale on the right, and the end of life where it is in view."""
    axes.set(ylabel="Ah")
    if not (nominal_ah := standing.latest.get("capacity", {}).get("nominal_ah")):
        return
    bottom, top = axes.get_ylim()
    if bottom < (eol_ah := standing.eol_soh * nominal_ah) < top:
        axes.axhline(eol_ah, color=RED, linestyle=":")
        at_left = axes.get_yaxis_transform()
        axes.text(0.02, eol_ah, "End of life", color=RED, size=9, va="top", transform=at_left)
    share = axes.secondary_yaxis("right", (lambda ah: ah / nominal_ah, lambda s: s * nominal_ah))
    share.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    share.yaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    share.spines["right"].set_color(GREY)
