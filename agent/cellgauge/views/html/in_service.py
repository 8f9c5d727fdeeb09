"""What a battery gave in the heat and the cold."""

import numpy as np
from matplotlib.axes import Axes

from cellgauge.features.phases import Discharge
from cellgauge.samples import Floats
from cellgauge.views.html.drawing import BLUE, GREY, ORANGE, Chart, picture
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.thinning import thinned
from cellgauge.views.words import amp_hours, count, figure, moment

LATE_S = 600.0  # once a sensor's offset is taken out, a discharge may end this much later
MOST_RUNS = 300
LEAST_SPAN_K = 10.0  # between the runs, for the weather to show


class Temperatures:
    """The mean temperature and current of each discharge, which no result carries."""

    def __init__(self) -> None:
        self.discharges: list[tuple[float, float, float | None]] = []
        self._currents_a: list[float] = []

    def add(self, discharge: Discharge) -> None:
        self.discharges.append((discharge.start_s, discharge.end_s, discharge.temperature_c))
        self._currents_a.append(abs(discharge.mean_current_a))

    def describe_last_run(self, history: PlottedHistory) -> str | None:
        if not history.deliveries:
            return None
        run = history.deliveries[-1]
        text = f"{amp_hours(run.delivered_ah)}, ending {moment(run.end_s)}"
        for (start_s, end_s, celsius), current_a in zip(
            self.discharges, self._currents_a, strict=True
        ):
            if start_s < run.end_s <= end_s + LATE_S:
                warmth = "" if celsius is None else f" and {celsius:.0f} °C"
                return f"{text}, at a mean of {figure(current_a)} A{warmth}"
        return text

    def at(self, ends_s: list[float]) -> Floats:
        """The temperature of the discharge that ended at each time, or NaN."""
        none_yet = (-np.inf, -np.inf, None)
        rows = np.array([none_yet, *self.discharges], float)
        start_s, end_s, temperature_c = rows[rows[:, 0].argsort()].T
        latest = np.searchsorted(start_s, ends_s) - 1
        return np.where(ends_s <= end_s[latest] + LATE_S, temperature_c[latest], np.nan)


def delivered_chart(history: PlottedHistory, temperatures: Temperatures) -> Chart | None:
    title = "Delivered and reference capacity"
    if not history.deliveries:
        return None
    _, ends_s, *charges_ah = np.array(history.deliveries, float).T
    runs = np.column_stack([temperatures.at(ends_s.tolist()), *charges_ah])
    runs = runs[np.isfinite(runs[:, 0])]
    if not len(runs) or np.ptp(runs[:, 0]) < LEAST_SPAN_K:
        return None

    def draw(axes: Axes) -> None:
        temperature_c, delivered_ah, capacity_ah = thinned(runs[runs[:, 0].argsort()], MOST_RUNS).T
        size = 5 if len(runs) < 60 else 3
        axes.vlines(temperature_c, delivered_ah, capacity_ah, color=GREY, linewidth=0.5, alpha=0.4)
        axes.plot(
            temperature_c, capacity_ah, "o", color=BLUE, ms=size + 3, mfc="none", label="Reference"
        )
        axes.plot(temperature_c, delivered_ah, "v", color=ORANGE, ms=size, label="Delivered")
        axes.set(xlabel="Temperature of the discharge, °C", ylabel="Ah")

    caption = (
        f"What {count(len(runs), 'run')} from full to cut-off gave, beside the capacity at that "
        "time, which stands for room temperature and a steady load."
    )
    if left_out := len(history.deliveries) - len(runs):
        caption += f" Left out, as the samples at hand give no temperature: {left_out:,}."
    return Chart(title, caption, picture(draw))
