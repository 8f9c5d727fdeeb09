"""The graders' section of a model card."""

from cellgauge.health.grade.settings import GraderSettings
from cellgauge_trainer.grade.options import Method
from cellgauge_trainer.grade.scoring import Protocol
from cellgauge_trainer.grade.shipping import Trained

HEADER = [
    "Cycle", "Low/normal/high", "Method", "Balanced accuracy", "Of the best float32",
    "With batches left out", "Accuracy", "MCC", "Log loss", "Of class shares", "File",
]  # fmt: skip


def title(trained: list[Trained]) -> str:
    return f"Grade from {trained[0].settings.window.direction}s"


def section(trained: list[Trained], protocol: Protocol, credit: str | None) -> str:
    rows = [HEADER, ["---"] * len(HEADER), *map(_row, trained)]
    paragraphs = [
        _scope(trained[0].settings),
        "\n".join(f"| {' | '.join(row)} |" for row in rows),
        f"Figures are of the int8 graphs, in {protocol.folds}-fold stratified cross-validation by "
        f"cell, repeated {protocol.repeats} times (seed {protocol.seed}). The best of "
        f"{len(trained[0].choice.trials)} methods was chosen by these same figures, so they are "
        "optimistic: `cellgauge-train grade score --nested` makes that choice inside the folds. "
        "That holds most of all with batches left out, where the method was chosen with them in. "
        "The files were then fitted to all cells, whatever their `split`.",
    ]
    if blind := [str(grader.checkpoint) for grader in trained if not grader.choice.informative]:
        paragraphs.append(
            f"**At cycle {', '.join(blind)} no method beat the class shares in cross-validation by "
            "more than chance.** There the grade is `unknown`, with `informative: false`."
        )
    if credit:
        paragraphs.append(f"Data: {credit}")
    return "\n\n".join(paragraphs)


def _scope(settings: GraderSettings) -> str:
    window, envelope, population = settings.window, settings.envelope, settings.population
    text = f"Relative to the {population.description}."
    if population.low_below_cycles is not None:
        text += (
            f" Low is under {population.low_below_cycles:.0f} cycles, and high over "
            f"{population.high_above_cycles:.0f}."
        )
    ranges = {
        "a first capacity of {:.1%} to {:.1%} of nominal": envelope.capacity,
        "a middle voltage of {:.2f} to {:.2f} V": envelope.middle_v,
        "a mean rate of {:.2g} to {:.2g}C": envelope.rate_c,
        "{:.0f} to {:.0f} °C": envelope.temperature_c,
    }
    known = "; ".join(words.format(*span) for words, span in ranges.items() if span)
    return (
        f"{text} Reads {window.direction} Q(V) from {window.low_v:.2f} to {window.high_v:.2f} V, "
        f"and says `unknown` outside {known}."
    )


def _row(trained: Trained) -> list[str]:
    choice, across_batches = trained.choice, trained.across_batches
    scores = choice.trial.scores()
    figures = [
        scores["balanced_accuracy"],
        choice.best_float_accuracy,
        across_batches.balanced_accuracy if across_batches else None,
        *(scores[name] for name in ("accuracy", "mcc", "log_loss")),
        choice.trials[Method.ALWAYS_NORMAL].log_loss,
    ]
    return [
        str(trained.checkpoint),
        "/".join(map(str, trained.class_counts)),
        trained.settings.method,
        *("-" if figure is None else f"{figure:.3f}" for figure in figures),
        f"{len(choice.grader.export()) / 1000:.0f} kB, {choice.grader.precision}",
    ]
