from pathlib import Path
from typing import Annotated

import typer

from cellgauge.common.console import console, progress
from cellgauge.common.text import printable
from cellgauge.errors import InputError
from cellgauge_trainer.cli.grade import shared
from cellgauge_trainer.grade.options import Bounds, Curves, Method, Relative


def fit(
    data: Annotated[Path, typer.Argument(help="A folder of Q(V) tables, or of logs.")],
    bundle: Annotated[
        Path, typer.Option("--out", "-o", help="The bundle's folder, new or existing.")
    ],
    material: shared.Material = None,
    curves: Annotated[Curves | None, typer.Option(help="Discharge, if there are any.")] = None,
    classes: shared.Classes = Relative.MATERIAL,
    bounds: shared.ClassBounds = Bounds.QUANTILES,
    method: shared.Methods = None,
    credit: Annotated[str | None, typer.Option(help="Who made the data, for the card.")] = None,
    folds: shared.Folds = 10,
    repeats: shared.Repeats = 3,
    seed: shared.Seed = 42,
    as_json: shared.AsJson = False,
) -> None:
    """Cross-validate the methods at each checkpoint, and put the best in a bundle, in int8.

    Example: cellgauge-train grade fit my-cells --out my-profile
    """
    from cellgauge.models.bundle import read_manifest
    from cellgauge.models.manifest import MANIFEST
    from cellgauge_trainer.bundle import writer
    from cellgauge_trainer.grade import card, policy, shipping
    from cellgauge_trainer.grade.cohort import read_cohort
    from cellgauge_trainer.grade.scoring import Protocol

    manifest = read_manifest(bundle) if (bundle / MANIFEST).exists() else None
    protocol = Protocol(folds, repeats, seed)
    with progress(f"grading {data.name}") as report:
        cohort = read_cohort(
            data,
            cell=manifest.cell if manifest else None,
            material=material,
            direction=curves.value if curves else None,
        )
        shipping.check_fits_a_bundle(cohort)
        if manifest and cohort.simulated and not manifest.simulated:
            raise InputError(f"{data} is simulated and {bundle} is not: name another bundle")
        methods = method or list(Method)
        trained = shipping.train_graders(cohort, classes, bounds, methods, protocol, report)
    if manifest is None:
        writer.start_bundle(bundle, cohort.cell, simulated=cohort.simulated)
    shipping.write_graders(bundle, trained)
    section = card.section(trained, protocol, credit)
    writer.write_card_section(bundle, card.title(trained), section)
    policy.describe_rechecks(bundle)
    rows = [
        {"cycle": grader.checkpoint, "method": name, "won": name is grader.choice.grader.method}
        | trial.scores()
        | {"balanced_accuracy_float32": grader.choice.float_accuracies[name]}
        for grader in trained
        for name, trial in grader.choice.trials.items()
    ]
    shared.show(rows, as_json=as_json)
    console(stderr=True).print(printable(f"wrote {len(trained)} graders to {bundle}"))
