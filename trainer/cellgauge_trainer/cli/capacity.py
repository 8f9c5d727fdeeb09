"""`cellgauge-train capacity`: the fragment, segment and tail models of a bundle."""

from typing import Annotated, Literal

import typer

from cellgauge_trainer.cli import options

METHODS = {
    None: ("fragment", "segments", "tail"),
    "fragment": ("fragment", "segments"),
    "tail": ("tail",),
}


def command(
    data: options.Data,
    out: options.Out,
    only: Annotated[
        Literal["fragment", "tail"] | None,
        typer.Option(help="Train one network. The segment model comes with the fragment one."),
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="PROFILE",
            help="Fine-tune this profile's fragment network, rather than start afresh.",
        ),
    ] = None,
    data_share: Annotated[
        float,
        typer.Option(
            min=0.001, max=1, help="Train on this share of each cell's labels, evenly spaced."
        ),
    ] = 1.0,
    label_share: Annotated[
        float, typer.Option(min=0.001, max=1, help="Hide the other labels from the tail model.")
    ] = 1.0,
    version: Annotated[
        int | None, typer.Option(min=1, help="The bundle's version. Raise it for each release.")
    ] = None,
    test_cells: options.TestCells = None,
    v_min: options.VMin = None,
    v_max: options.VMax = None,
    credit: options.Credit = "",
    effort: options.Effort = 1.0,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    dask: options.Dask = None,
) -> None:
    """Train the models that give capacity from partial charges.

    It prints their cross-validation by cell, which also calibrates their bands.

    Example: cellgauge-train capacity my-data -o my-cell
    """
    from cellgauge.errors import InputError
    from cellgauge.models.bundle import load_bundle
    from cellgauge_trainer.capacity import card
    from cellgauge_trainer.capacity.fitting import Options
    from cellgauge_trainer.capacity.fragment.training import starting_weights
    from cellgauge_trainer.capacity.profile import train_profile, write_profile
    from cellgauge_trainer.data.datasets import read_dataset
    from cellgauge_trainer.parallel import Workers

    if source and only == "tail":
        raise InputError("--from fine-tunes the fragment network: leave out --only tail")
    if not (data_share > 0 and label_share > 0 and effort > 0):  # NaN passes a flag's range
        raise InputError("--data-share, --label-share and --effort must be numbers above 0")
    dataset = read_dataset(data, test_cells).with_limits(v_min, v_max)
    base = load_bundle(source) if source else None
    chosen = Options(
        methods=METHODS[only],
        seed=seed,
        effort=effort,
        data_share=data_share,
        label_share=label_share,
        start=starting_weights(base) if base else None,
        workers=Workers(jobs, dask),
    )
    held_out = ", ".join(cell.name for cell in dataset.test) or "none"
    typer.echo(f"Training on {len(dataset.train)} cells. Held out: {held_out}.", err=True)
    profile = train_profile(dataset, chosen)
    write_profile(profile, dataset, out, version)
    origin = f" The fragment network was fine-tuned from `{base.label}`." if base else ""
    card.write_card(out, profile, dataset, chosen, credit + origin)
    for method, reason in profile.left_out.items():
        typer.echo(f"No {method} model: {reason}", err=True)
    for method, doubt in profile.doubts.items():
        typer.echo(f"The {method} model is of little use: {doubt}", err=True)
    print(card.cross_validation(profile, dataset, chosen))
    typer.echo(f"Wrote {out}. Score it with: cellgauge-train evaluate {out} {data}", err=True)
