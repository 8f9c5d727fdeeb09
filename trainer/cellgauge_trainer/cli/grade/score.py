from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

from cellgauge.common.console import progress
from cellgauge.errors import InputError
from cellgauge_trainer.cli.grade import shared
from cellgauge_trainer.grade.options import Bounds, Hiding, LeaveOut, Method, Relative, Selection

MAX_FEATURE_NOISE = 10.0


def _numbers(help_text: str) -> Any:
    return typer.Option(metavar="N,N", help=help_text)


def score(
    data: Annotated[list[Path], typer.Argument(help="Data set folders. Several are pooled.")],
    cycles: Annotated[str, _numbers("Checkpoints, of 5, 20, 50 and 100.")] = "5,100",
    labels: Annotated[str, _numbers("Shares of the training labels to keep.")] = "1,0.3",
    hide: Annotated[Hiding, typer.Option(help="How labels are hidden.")] = Hiding.RANDOM,
    method: shared.Methods = None,
    material: shared.Material = None,
    classes: shared.Classes = Relative.MATERIAL,
    bounds: shared.ClassBounds = Bounds.QUANTILES,
    selection: Annotated[Selection | None, typer.Option(help="Which indicators.")] = None,
    material_feature: Annotated[bool, typer.Option(help="Add the mixed-effects feature.")] = True,
    scale_by_material: Annotated[bool, typer.Option(help="Else over all cells.")] = True,
    feature_noise: Annotated[str, _numbers("Noise on the indicators, in spreads.")] = "0",
    label_noise: Annotated[str, _numbers("Shares of the labels to falsify.")] = "0",
    extend: Annotated[Path | None, typer.Option(help="Cells that only join the training.")] = None,
    extend_labels: Annotated[str, _numbers("Shares of their labels to keep.")] = "0,0.3,1",
    nested: Annotated[
        bool, typer.Option("--nested", help="Score what `fit` would choose, chosen in each fold.")
    ] = False,
    leave_out: Annotated[LeaveOut, typer.Option(help="What a fold holds.")] = LeaveOut.CELLS,
    folds: shared.Folds = 10,
    repeats: shared.Repeats = 3,
    seed: shared.Seed = 42,
    as_json: shared.AsJson = False,
) -> None:
    """Cross-validate graders, for every combination of the listed values.

    Example: cellgauge-train grade score my-cells --cycles 5 --labels 0.1,0.3,1
    """
    from cellgauge.health.grade.history import CHECKPOINTS
    from cellgauge_trainer.grade.cohort import read_cohort, table
    from cellgauge_trainer.grade.degradation import Degradation
    from cellgauge_trainer.grade.grader import Preparation
    from cellgauge_trainer.grade.scoring import Protocol
    from cellgauge_trainer.studies.graders import score_choice, score_methods

    checkpoints = _parse("--cycles", cycles, CHECKPOINTS[-1])
    if not set(checkpoints) <= set(CHECKPOINTS):
        raise InputError(f"--cycles takes {', '.join(map(str, CHECKPOINTS))}, not {cycles}")
    varied: dict[str, list[Any]] = {
        "cycle": [int(checkpoint) for checkpoint in checkpoints],
        "labels": _parse("--labels", labels),
        "feature_noise": _parse("--feature-noise", feature_noise, MAX_FEATURE_NOISE),
        "label_noise": _parse("--label-noise", label_noise),
        "extend_labels": _parse("--extend-labels", extend_labels) if extend else [None],
    }
    names = [folder.resolve().name for folder in (*data, *filter(None, [extend]))]
    if len(set(names)) < len(names):
        raise InputError("give each data set once, in folders of different names")
    runs = [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]
    study, methods = score_choice if nested else score_methods, method or list(Method)
    preparation = Preparation(selection, material_feature, scale_by_material)
    rows: list[dict[str, object]] = []
    with progress("cross-validating") as report:
        cohorts = [read_cohort(folder, material=material) for folder in data]
        extension = [read_cohort(extend)] if extend else None
        for done, run in enumerate(runs, start=1):
            protocol = Protocol(
                folds,
                repeats,
                seed,
                leave_out,
                Degradation(run["labels"], hide, run["feature_noise"], run["label_noise"]),
                table(extension, run["cycle"], classes, bounds) if extension else None,
                run["extend_labels"] or 0.0,
            )
            cells = table(cohorts, run["cycle"], classes, bounds)
            shown = {name: v for name, v in run.items() if as_json or any(varied[name])}
            rows += [shown | row for row in study(cells, methods, preparation, protocol)]
            report(done / len(runs))
    shared.show(rows, as_json=as_json)


def _parse(flag: str, text: str, most: float = 1.0) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if not numbers or not all(0 <= number <= most for number in numbers):
        raise InputError(f"{flag} takes numbers from 0 to {most:g} between commas, not {text!r}")
    return numbers
