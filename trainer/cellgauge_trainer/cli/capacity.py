"""`cellgauge-train capacity`: the fragment and tail models of a bundle."""

from typing import Annotated, Literal

import typer

from cellgauge.errors import InputError
from cellgauge_trainer.cli import options


def command(
    data: options.Data,
    out: options.Out,
    only: Annotated[
        Literal["fragment", "tail"] | None, typer.Option(help="Train one model.")
    ] = None,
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

    Example: cellgauge-train capacity my-data -o my-cell
    """
    from cellgauge.models.manifest import FeatureSettings
    from cellgauge_trainer.bundle_writer import start_bundle, update_manifest, write_card_section
    from cellgauge_trainer.capacity.fragment import check_labels, train_fragment
    from cellgauge_trainer.capacity.segments.windows import choose_windows
    from cellgauge_trainer.datasets import read_dataset
    from cellgauge_trainer.parallel import Workers

    dataset = read_dataset(data, test_cells).with_limits(v_min, v_max)
    cell_type, workers = dataset.cell_type(), Workers(jobs, dask)
    check_labels(dataset)
    held_out = ", ".join(cell.name for cell in dataset.test) or "none"
    typer.echo(f"Training on {len(dataset.train)} cells. Held out: {held_out}.", err=True)
    features = FeatureSettings(windows_v=choose_windows(dataset))
    start_bundle(out, cell_type, version=version, simulated=dataset.simulated)
    update_manifest(out, features=features)
    source = f"Capacity models: `{dataset.name}`. {credit}".strip()
    write_card_section(out, "Capacity: data", f"{source}\n\nHeld out: {held_out}.")

    if only != "tail":
        card = train_fragment(dataset, out, seed=seed, effort=effort, workers=workers)
        write_card_section(out, "Capacity: fragment", card)
    if only != "fragment":
        from cellgauge_trainer.capacity.tail import train_tail

        try:
            card = train_tail(
                dataset, out, seed=seed, effort=effort, label_share=label_share, workers=workers
            )
        except InputError as error:
            if only:
                raise
            typer.echo(f"No tail model: {error}", err=True)
        else:
            write_card_section(out, "Capacity: tail", card)
    typer.echo(f"Wrote {out}. Score it with: cellgauge-train evaluate {out} {data}", err=True)
