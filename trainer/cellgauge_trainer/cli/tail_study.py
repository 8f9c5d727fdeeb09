from dataclasses import asdict
from itertools import product
from statistics import mean
from typing import Annotated

import typer

from cellgauge.common.console import progress
from cellgauge_trainer.cli import options
from cellgauge_trainer.cli.grade.shared import show

LABEL_SHARES = [0.05, 0.2, 1.0]


def command(
    data: options.Data,
    label_share: Annotated[
        list[float] | None,
        typer.Option(help="Share of the labels to keep. Repeatable; 0.05, 0.2 and 1 unless given."),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, max=100, help="Runs to average over.")] = 3,
    test_cell: options.TestCells = None,
    v_min: options.VMin = None,
    v_max: options.VMax = None,
    effort: options.Effort = 1.0,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
) -> None:
    """Score the tail model with and without R_t, self-training and int8.

    Each seed takes its labels from other cells. Errors are RMSE in percent of nominal, on the
    last 25-45% of the test cells' charges.

    Example: cellgauge-train tail-study my-cells --label-share 0.1 --seeds 1
    """
    from cellgauge_trainer.capacity.tail.learning import Recipe, Variant
    from cellgauge_trainer.capacity.tail.training import training_tails, with_label_share
    from cellgauge_trainer.data.datasets import read_dataset
    from cellgauge_trainer.parallel import Workers
    from cellgauge_trainer.studies import tail as study

    dataset = read_dataset(data, test_cell).with_limits(v_min, v_max)
    held_out = study.read_held_out(dataset, Workers(jobs))
    tails = training_tails(dataset, 0, Workers(jobs))
    shares = sorted(set(label_share or LABEL_SHARES))
    runs = {run: with_label_share(tails, *run) for run in product(shares, range(seeds))}
    errors_pct = {}
    for done, ((share, seed), visible) in enumerate(runs.items(), start=1):
        recipe = Recipe.suited_to(visible, seed, effort)
        with progress(f"run {done} of {len(runs)}") as report:
            errors_pct[share, seed], estimator = study.ablate(visible, held_out, recipe, report)
        if seed == 0 and share == shares[-1]:
            exports = study.compare_exports(estimator, visible, held_out, seed)

    ablation = []
    for share, variant in product(shares, Variant):
        each = {f"seed_{seed}_pct": errors_pct[share, seed][variant] for seed in range(seeds)}
        ablation.append(
            {"labels": share, "variant": variant, "rmse_pct": mean(each.values())} | each
        )
    show(ablation, as_json=as_json)
    if not as_json:
        print()
    show([{"labels": shares[-1]} | asdict(export) for export in exports], as_json=as_json)
