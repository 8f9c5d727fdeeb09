"""The charts of a report. One that cannot be drawn says what is missing."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cellgauge.features.phases import Charge
from cellgauge.samples import Floats
from cellgauge.views.html.charge_curves import incremental_capacity, voltage_curve
from cellgauge.views.html.drawing import BLUE, ORANGE, RED, WIDE_INCHES, Chart, picture
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.life import timeline
from cellgauge.views.summary.standing import Standing
from cellgauge.views.thinning import thinned
from cellgauge.views.words import moment

MOST_POINTS = 400
SHOWN_PERCENTILES = (1, 99)  # one wild reading must not flatten a trend
SHOWN_BELOW = 0.1  # of nominal: the far end of a forecast's band must not flatten the history

NO_CHARGE = "No charge was found in the samples at hand."
NO_CELLS = "No cell voltages came with a charge."
NO_JUMP = "No sudden change of current was sampled closely enough."

Points = Sequence[tuple[float, float | None]]


def capacity_chart(standing: Standing, history: PlottedHistory) -> Chart:
    title = "Capacity history and forecast"
    if not history.capacities:
        return Chart(title, "There is no capacity yet.")
    caption = "Each value joins that cycle's reading with those before it. Shading is the 90% band."
    draw = partial(_draw_capacity, standing, history)
    return Chart(title, caption, picture(draw, (4.0, 3.4)), picture(draw, WIDE_INCHES))


def detail_charts(history: PlottedHistory, charges: list[Charge]) -> list[Chart]:
    past, age = history.charges, "Cycle" if history.in_cycles else "Charge number"

    def trend(title: str, points: Points, unit: str, scale: float, *texts: str) -> Chart:
        caption, missing = texts
        known = [(x, scale * y) for x, y in points if y is not None]
        if not known:
            return Chart(title, missing)
        return Chart(title, caption, picture(partial(_draw_trend, np.array(known), age, unit)))

    ohmic: Points = [(point.age, point.ohmic_ohm) for point in past]
    ohmic_basis = "at each charge's first change of current"
    if sum(ohm is not None for _, ohm in ohmic) < len(history.resistances):
        ohmic, ohmic_basis = history.resistances, "over each day's sudden changes of current"
    return [
        *_curve_charts(history, charges),
        trend(
            "Ohmic resistance",
            ohmic,
            "mΩ a cell",
            1000,
            f"Voltage jump over current jump, {ohmic_basis}. It rises with age and with cold.",
            NO_JUMP,
        ),
        trend(
            "Lumped resistance",
            [(point.age, point.lumped_ohm) for point in past],
            "mΩ a cell",
            1000,
            "Voltage rise over current, in each charge's largest step. It compares only between "
            "charges that ran alike.",
            "No charge had a step of constant current.",
        ),
        trend(
            "Constant-current share, R_t",
            [(point.age, point.r_t) for point in past],
            "R_t",
            1,
            "The last constant-current step's time, over that and the constant-voltage time after "
            "it. It falls as resistance grows, and when a charge starts fuller.",
            "No charge ended at constant voltage.",
        ),
        trend(
            "Cell spread",
            [(point.age, point.spread_v) for point in past],
            "mV",
            1000,
            "Highest minus lowest cell at the end of each charge.",
            NO_CELLS,
        ),
    ]


def _curve_charts(history: PlottedHistory, charges: list[Charge]) -> list[Chart]:
    ages = {point.end_s: point.age for point in history.charges}
    noun = "cycle" if history.in_cycles else "charge"
    labels = [
        f"{noun} {max(ages[charge.end_s], 1):,.0f}"
        if charge.end_s in ages
        else moment(charge.end_s)
        for charge in charges
    ]

    def chart(
        title: str, curve_of: Callable[[Charge], tuple[Floats, Floats] | None], *texts: str
    ) -> Chart:
        x_label, y_label, caption = texts
        curves = [curve_of(charge) for charge in charges]
        if not any(curves):
            return Chart(title, "The voltage hardly moved in a charge." if charges else NO_CHARGE)

        def draw(axes: Axes) -> None:
            colours = colormaps["viridis"](np.linspace(0.85, 0, len(curves)))
            for curve, label, colour in zip(curves, labels, colours, strict=True):
                if curve:
                    axes.plot(*curve, label=label, color=colour)
            axes.set(xlabel=x_label, ylabel=y_label)

        return Chart(title, caption, picture(draw))

    return [
        chart(
            "Charge curves",
            voltage_curve,
            "Charge passed, Ah",
            "V a cell",
            "Charges from across the samples at hand, each the largest of its time. Between full "
            "charges, a shorter and higher curve is an older cell.",
        ),
        chart(
            "Incremental capacity, dQ/dV",
            incremental_capacity,
            "V a cell",
            "Ah per V",
            "The same charges, smoothed, without their first moments and their constant-voltage "
            "end. Peaks shrink and move right with age. A change of current moves them too.",
        ),
    ]


def _draw_capacity(standing: Standing, history: PlottedHistory, axes: Axes) -> None:
    line = timeline(standing, history)
    rows = np.column_stack([line.past, history.capacities])
    age, _, best, low, high, _ = thinned(rows, MOST_POINTS).T
    axes.plot(age, best, color=BLUE, marker="o" if len(age) < 30 else "", ms=3, label="Capacity")
    if np.ptp(age):
        axes.fill_between(age, low, high, color=BLUE, alpha=0.18, linewidth=0)
    else:
        axes.vlines(age, low, high, color=BLUE, alpha=0.3, linewidth=6)
        axes.update_datalim([(age[0] - 1, best[0]), (age[0] + 1, best[0])])
    if line.ahead:
        age, best, low, high = np.array(line.ahead).T
        axes.plot(age, best, color=ORANGE, linestyle="--", label="Forecast")
        axes.fill_between(age, low, high, color=ORANGE, alpha=0.18, linewidth=0)
    axes.set(xlabel="Year" if line.in_years else "Cycle", ylabel="Ah")
    if line.in_years:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
        axes.xaxis.set_major_formatter("{x:.6g}")
    if not (nominal_ah := standing.latest.get("capacity", {}).get("nominal_ah")):
        return
    eol_ah = standing.eol_soh * nominal_ah
    axes.axhline(eol_ah, color=RED, linestyle=":", label="End of life")
    if line.end:
        axes.plot(line.end, [eol_ah] * 3, color=RED, marker="|", markersize=9)
    floor_ah = min(eol_ah, rows[:, 2].min()) - SHOWN_BELOW * nominal_ah
    axes.set_ylim(bottom=max(axes.get_ylim()[0], floor_ah))
    share = axes.secondary_yaxis("right", (lambda ah: ah / nominal_ah, lambda s: s * nominal_ah))
    share.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    share.yaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))


def _draw_trend(points: Floats, x_label: str, y_label: str, axes: Axes) -> None:
    x, y = thinned(points, MOST_POINTS).T
    axes.plot(x, y, "o", color=BLUE, markersize=4 if len(x) < 60 else 2)
    low, high = np.percentile(y, SHOWN_PERCENTILES, method="nearest")
    margin = max(0.15 * (high - low), 0.02 * abs(high), 1e-9)
    axes.set(xlabel=x_label, ylabel=y_label, ylim=(low - margin, high + margin))
