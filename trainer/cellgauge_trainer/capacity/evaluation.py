"""The table and the plots of `cellgauge-train evaluate`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cellgauge.health.capacity.fragments.network import FRAGMENT
from cellgauge.health.capacity.fragments.segments import SEGMENTS
from cellgauge.models.bundle import Bundle
from cellgauge_trainer.capacity.distortions import CLEAN, FOR_SCORING
from cellgauge_trainer.capacity.rules import RULES
from cellgauge_trainer.capacity.scoring import Answers, Score, answer_counted, answer_cut, score
from cellgauge_trainer.data.datasets import CellLog, Dataset
from cellgauge_trainer.parallel import Workers

COLUMNS = (
    "Input",
    "One sweep",
    "Fused",
    "Fused, median",
    "Answered",
    "Band holds",
    "Fused band holds",
)
CUT_CHARGES = "A cut charge lacks the transient with which a real partial charge starts."
NO_SCORE = Score(None, None, None, 0.0)


@dataclass(frozen=True)
class Row:
    input: str
    own: Score
    fused: Score

    def cells(self) -> list[str]:
        errors = self.own.rmse_pct, self.fused.rmse_pct, self.fused.median_pct
        shares = self.own.answered, self.own.coverage, self.fused.coverage
        return [
            self.input,
            *("" if error is None else f"{error:.2f}%" for error in errors),
            *("" if share is None else f"{share:.1%}" for share in shares),
        ]


def evaluate(
    bundle: Path,
    dataset: Dataset,
    cells: list[CellLog],
    *,
    stress: bool,
    plots: Path | None,
    seed: int,
    workers: Workers,
) -> list[Row]:
    """A row for each model under its rule, and one for counting where the logs have discharges."""
    conditions = {"": CLEAN} | (FOR_SCORING if stress else {})
    rows, models = [], Bundle(bundle)
    for rule in (rule for rule in RULES if rule in models):
        for condition, distortion in conditions.items():
            name = ", ".join(filter(None, [f"{rule} rule", condition]))
            work = partial(answer_cut, bundle=bundle, rule=rule, distortion=distortion, seed=seed)
            answers = workers.map(work, cells, f"Scoring the {name}")
            rows += rows_of(name, answers)
            if plots and not condition:
                _draw(answers, f"{dataset.name}, {name}", plots / f"capacity-{rule}.png")
    [counted] = rows_of("full discharges, no model", workers.map(answer_counted, cells, "Counting"))
    return [*rows, counted] if counted.own.answered else rows


def rows_of(name: str, answers: list[Answers]) -> list[Row]:
    """One row, and another for `segments` where it reads the same fragments."""
    rows = [Row(name, score(answers, fused=False), score(answers, fused=True))]
    if any(each.method == FRAGMENT and SEGMENTS in each.estimates for each in answers):
        segments = score(answers, fused=False, method=SEGMENTS)
        rows.append(Row(f"{name}, by `{SEGMENTS}`", segments, NO_SCORE))
    return rows


def table(rows: list[Row]) -> str:
    lines = [COLUMNS, ["---"] * len(COLUMNS), *(row.cells() for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def markdown(rows: list[Row], dataset: Dataset, cells: list[CellLog]) -> str:
    text = (
        f"RMSE as a share of nominal, through the agent, on {len(cells)} "
        f"{'simulated ' * dataset.simulated}cell{'s' * (len(cells) > 1)} of `{dataset.name}`."
    )
    trained_on = np.concatenate([[], *(cell.labels.capacity_ah for cell in dataset.train)])
    if len(trained_on):
        true_ah = np.concatenate([cell.labels.capacity_ah for cell in cells])
        error = np.sqrt(np.mean((true_ah - trained_on.mean()) ** 2)) / dataset.nominal_ah
        text += f" Always the training mean scores {error:.2%}."
    return f"{text} {CUT_CHARGES}\n\n{table(rows)}"


def _draw(answers: list[Answers], title: str, path: Path) -> None:
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    parity, errors = figure.subplots(1, 2)
    for number, cell in enumerate(answers):
        true, own, fused = 100 * cell.true, 100 * cell.own[:, 0], 100 * cell.fused[:, 0]
        colour, name = f"C{number % 10}", cell.cell.replace("$", r"\$")
        parity.plot(true, own, ".", color=colour, markersize=2, alpha=0.3)
        parity.plot(true, fused, color=colour, linewidth=1, label=name)
        errors.plot(own - true, ".", color=colour, markersize=2, alpha=0.3)
        errors.plot(fused - true, color=colour, linewidth=1)
    middle = 100 * float(np.mean(answers[0].true))
    parity.axline((middle, middle), slope=1, color="black", linewidth=0.7)
    parity.set(xlabel="True capacity, % of nominal", ylabel="Estimate, % of nominal")
    parity.legend(fontsize="small")
    errors.axhline(0, color="black", linewidth=0.7)
    errors.set(xlabel="Labelled charge", ylabel="Error, % of nominal")
    figure.suptitle(f"{title}: one charge (dots) and fused (lines)", parse_math=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
