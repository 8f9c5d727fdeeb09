"""Draws the figure of the manual's page on the model: python -m benchmarks.model_figure"""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from cellgauge.health.capacity.model.electrodes import CHARGED, ELECTRODE_PAIRS, Limits, tables

LIMITS = Limits(2.8, 4.2)
CELLS = {"New": (1.1, 1.2, 1.17, "#1f6fb2"), "Aged": (0.94, 1.08, 1.12, "#c8551b")}
"""Lithium, anode and cathode, in shares of nominal, and a colour."""
WINDOW = 0.65


def draw(path: Path) -> None:
    [table] = tables(ELECTRODE_PAIRS["nickel-rich"], LIMITS)
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    _, of_anode, of_cell = axes = figure.subplots(1, 3, sharex=True)
    for name, (lithium, anode, cathode, colour) in CELLS.items():
        position = np.linspace(0.0, lithium, 600)
        cathode_v = np.interp(1 - position / cathode, CHARGED, table["cathode_v"])
        anode_v = np.interp((lithium - position) / anode, CHARGED, table["anode_v"])
        cell_v = cathode_v - anode_v
        used = (LIMITS.v_min <= cell_v) & (cell_v <= LIMITS.v_max)
        drawn = 100 * (position[used] - position[used][0])
        for plot, volts in zip(axes, (cathode_v, anode_v, cell_v), strict=True):
            plot.plot(drawn, volts[used], color=colour, label=name)
    for plot, title in zip(axes, ("Cathode", "less anode", "is the cell's voltage"), strict=True):
        plot.axvspan(0, 100 * WINDOW, color="#eeeeee")
        plot.set(title=title, xlabel="Drawn from full, % of nominal", ylabel="V")
        plot.spines[["top", "right"]].set_visible(False)
    of_anode.set_ylim(0.05, 0.3)
    of_cell.legend(frameon=False, loc="upper right", bbox_to_anchor=(1.08, 1.0))
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "model"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)


if __name__ == "__main__":
    draw(Path(__file__).parents[1] / "docs" / "images" / "model.svg")
