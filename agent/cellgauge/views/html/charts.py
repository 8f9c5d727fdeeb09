"""The technician's charts: resistances, and the charges of a steady charger."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from cellgauge.features.phases import Charge
from cellgauge.samples import Floats
from cellgauge.views.html.charge_curves import incremental_capacity, voltage_curve
from cellgauge.views.html.drawing import BLUE, Chart, picture
from cellgauge.views.html.timelines import MOST_POINTS, age_axis
from cellgauge.views.summary.history import PlottedHistory, Reading, is_steady
from cellgauge.views.thinning import thinned
from cellgauge.views.words import day, moment

SHOWN_PERCENTILES = (1, 99)  # one wild reading must not flatten a trend
FEWEST_CHART_POINTS = 3


def detail_charts(history: PlottedHistory, charges: list[Charge]) -> list[Chart | None]:
    steady = [charge for charge in charges if is_steady(charge.features.model_dump())]
    charts = [_resistance_chart(history)]
    if not history.charges_are_steady:
        return charts
    return [
        *charts,
        *_curve_charts(history, steady),
        _trend(
            history,
            _readings(history, "lumped_ohm", 1000),
            "Lumped resistance",
            "mΩ a cell",
            "Voltage rise over current, in each charge's largest step. It compares only between "
            "charges that ran alike.",
        ),
        _trend(
            history,
            _readings(history, "r_t", 1),
            "Constant-current share, R_t",
            "R_t",
            "The last constant-current step's time, over that and the constant-voltage time after "
            "it. It falls as resistance grows, and when a charge starts fuller.",
        ),
    ]


def spread_chart(history: PlottedHistory) -> Chart | None:
    caption = "Highest minus lowest cell at the end of each charge."
    return _trend(history, _readings(history, "spread_v", 1000), "Cell spread", "mV", caption)


def _resistance_chart(history: PlottedHistory) -> Chart | None:
    by_day = [reading._replace(value=1000 * reading.value) for reading in history.resistances]
    by_charge = _readings(history, "ohmic_ohm", 1000)
    readings, basis = by_day, "over each day's changes of current"
    if len(by_charge) >= len(by_day):
        readings, basis = by_charge, "at each charge's first change of current"
    caption = f"Voltage over current, {basis}. It rises with age and with cold."
    return _trend(history, readings, "Resistance", "mΩ a cell", caption)


def _readings(history: PlottedHistory, field: str, scale: float) -> list[Reading]:
    values = ((point, getattr(point, field)) for point in history.charges)
    return [Reading(at.age, at.end_s, scale * value) for at, value in values if value is not None]


def _trend(
    history: PlottedHistory, readings: Sequence[Reading], title: str, unit: str, caption: str
) -> Chart | None:
    def draw(axes: Axes) -> None:
        ages, times_s, values = thinned(np.array(readings), MOST_POINTS).T
        places = age_axis(axes, history, ages, times_s)
        axes.plot(places, values, "o", color=BLUE, markersize=4 if len(values) < 60 else 2)
        low, high = np.percentile(values, SHOWN_PERCENTILES, method="nearest")
        margin = max(0.15 * (high - low), 0.02 * abs(high), 1e-9)
        axes.set(ylabel=unit, ylim=(max(low - margin, 0.0), high + margin))

    return Chart(title, caption, picture(draw)) if len(readings) >= FEWEST_CHART_POINTS else None


def _curve_charts(history: PlottedHistory, charges: list[Charge]) -> list[Chart | None]:
    ages = {} if history.is_dated else {point.end_s: point.age for point in history.charges}
    noun = "cycle" if history.in_cycles else "charge"
    labels = [
        f"{noun} {max(ages[charge.end_s], 1):,.0f}" if charge.end_s in ages else day(charge.end_s)
        for charge in charges
    ]
    if len(set(labels)) < len(labels):
        labels = [moment(charge.end_s) for charge in charges]
    chart = partial(_curve_chart, charges, labels)
    return [
        chart(
            "Charge curves",
            voltage_curve,
            ("Charge passed, Ah", "V a cell"),
            "Charges from across the samples at hand, each the largest of its time. Between full "
            "charges, a shorter and higher curve is an older cell.",
        ),
        chart(
            "Incremental capacity, dQ/dV",
            incremental_capacity,
            ("V a cell", "Ah per V"),
            "The same charges, smoothed, without their first moments and their constant-voltage "
            "end. Peaks shrink and move right with age. A change of current moves them too.",
        ),
    ]


def _curve_chart(
    charges: list[Charge],
    labels: list[str],
    title: str,
    curve_of: Callable[[Charge], tuple[Floats, Floats] | None],
    axis_labels: tuple[str, str],
    caption: str,
) -> Chart | None:
    curves = [curve_of(charge) for charge in charges]

    def draw(axes: Axes) -> None:
        colours = colormaps["viridis"](np.linspace(0.85, 0, len(curves)))
        for curve, label, colour in zip(curves, labels, colours, strict=True):
            if curve:
                axes.plot(*curve, label=label, color=colour)
        axes.set(xlabel=axis_labels[0], ylabel=axis_labels[1])

    return Chart(title, caption, picture(draw)) if any(curves) else None
