"""The graders' section of a model card."""

from cellgauge.health.grade.settings import GraderSettings
from cellgauge_trainer.grade.contest import Export
from cellgauge_trainer.grade.options import Method
from cellgauge_trainer.grade.scoring import Protocol
from cellgauge_trainer.grade.shipping import Trained

COLUMNS = {
    "balanced_accuracy": "Balanced accuracy",
    "accuracy": "Accuracy",
    "mcc": "MCC",
    "log_loss": "Log loss",
}


def title(trained: list[Trained]) -> str:
    return f"Grade from {trained[0].settings.window.direction}s"


def section(trained: list[Trained], protocol: Protocol, credit: str | None) -> str:
    header = ["Cycle", "Low/normal/high", "Method", *COLUMNS.values(), "Of class shares", "File"]
    rows = [header, ["---"] * len(header), *map(_row, trained)]
    paragraphs = [
        _scope(trained[0].settings),
        "\n".join(f"| {' | '.join(row)} |" for row in rows),
        f"Figures are from {protocol.folds}-fold stratified cross-validation by cell, repeated "
        f"{protocol.repeats} times (seed {protocol.seed}). The best of "
        f"{len(trained[0].winner.scores)} methods was chosen by these same figures, so they are a "
        "little optimistic. The files were then fitted to all cells, whatever their `split`.",
    ]
    if blind := [str(grader.checkpoint) for grader in trained if not grader.winner.informative]:
        paragraphs.append(
            f"**At cycle {', '.join(blind)} no method beat the class shares in cross-validation by "
            "more than chance.** There the grader gives every cell those shares, `normal` and "
            "`informative: false`."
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


def _row(grader: Trained) -> list[str]:
    winner = grader.winner
    scores = winner.scores[winner.grader.method]
    return [
        str(grader.checkpoint),
        "/".join(map(str, grader.class_counts)),
        grader.settings.method,
        *(f"{scores[name]:.2f}" for name in COLUMNS),
        f"{winner.scores[Method.ALWAYS_NORMAL]['log_loss']:.2f}",
        _file(winner.export),
    ]


def _file(export: Export) -> str:
    text = f"{len(export.graph) / 1000:.0f} kB, {export.precision}"
    if export.changed_by_int8 is None:
        return f"{text} (no int8 form)"
    return f"{text} (int8 changes {export.changed_by_int8:.1%} of grades)"
