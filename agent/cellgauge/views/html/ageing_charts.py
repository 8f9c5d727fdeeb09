"""Why a battery has aged: what it has lost, and how that has moved its curve."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from cellgauge.views.html.drawing import BLUE, GREY, Chart, picture
from cellgauge.views.summary import ageing
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.standing import Standing
from cellgauge.views.words import day

SHOWN_PERCENTILE = 4  # the last plunge to empty would flatten the rest of the curve


def causes_chart(standing: Standing) -> Chart | None:
    losses, fade = ageing.of(standing), ageing.fade(standing)
    if not (fade and fade.is_proven and losses["lithium"]):
        return None
    names = {"capacity": "Capacity"} | ageing.AGEING_MODES
    known = {name: losses[key] for key, name in names.items() if losses[key]}

    def draw(axes: Axes) -> None:
        low, lost, high = np.array(
            [[each[k] for k in ("low", "lost", "high")] for each in known.values()]
        ).T.clip(0)
        colours = [GREY, *[BLUE] * (len(known) - 1)]
        labels = [name.replace(" ", "\n") for name in known]
        axes.barh(labels, lost, 0.55, xerr=(lost - low, high - lost), color=colours, capsize=3)
        axes.set(xlabel=f"Lost since {day(fade.since_s)}", xlim=(0, None))
        axes.xaxis.set_major_formatter(
            PercentFormatter(1.0, decimals=0 if high.max() > 0.05 else 1)
        )
        axes.grid(False, axis="y")
        axes.invert_yaxis()

    caption = "Whiskers are 90% bands. The capacity follows whichever of these runs short first."
    if len(known) == 2:
        caption = (
            "Whiskers are 90% bands. Its voltage has not shown the electrodes' own wear, so the "
            "lithium is taken to follow the capacity, as it usually does."
        )
    return Chart("Causes of ageing", caption, picture(draw))


def curves_chart(standing: Standing, history: PlottedHistory) -> Chart | None:
    if not (capacity := history.with_curve):
        return None
    since_s, curve = capacity["ageing"]["since_s"], capacity["ageing"]["curve"]
    then_v, now_v = np.array([curve["then_v"], curve["now_v"]], float)
    if not np.isfinite(now_v).any():
        return None
    has_past = day(since_s) != day(capacity["time_s"])

    def draw(axes: Axes) -> None:
        if has_past:
            axes.plot(curve["depth_ah"], then_v, "--", color=GREY, label=day(since_s))
        axes.plot(curve["depth_ah"], now_v, color=BLUE, label=day(capacity["time_s"]))
        axes.set(xlabel="Drawn from full, Ah", ylabel="V a cell")
        axes.set_ylim(bottom=np.nanpercentile(now_v, SHOWN_PERCENTILE))

    caption = (
        "Its resting voltage, as the model has learnt it. Where it has never been discharged to, "
        "the curve follows from its electrodes."
    )
    return Chart(
        "Learnt curve, then and now" if has_past else "Learnt curve", caption, picture(draw)
    )
