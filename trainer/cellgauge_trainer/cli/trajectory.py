"""`cellgauge-train trajectory`: train and score the forecast of end of life."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellgauge.common.text import printable
from cellgauge_trainer.cli.options import Credit, Effort, Jobs, Json, Out, Seed

if TYPE_CHECKING:
    from cellgauge_trainer.trajectory.tables import Table
    from cellgauge_trainer.trajectory.training import Outcome

command = typer.Typer(help="Train and score the forecast of end of life.", no_args_is_help=True)

Folder = Annotated[
    Path, typer.Argument(exists=True, file_okay=False, help="Logs, or per-cycle records.")
]
Plots = Annotated[
    Path | None, typer.Option(file_okay=False, help="Draw the forecasts into this folder.")
]
Profile = Annotated[str | None, typer.Option(help="A shipped profile, or a bundle.")]
LIVES_HELP = "Simulated lives in service, from `make build/service-lives.csv`."


@command.command()
def fit(
    folder: Folder,
    out: Out,
    seed: Seed = 0,
    effort: Effort = 1.0,
    credit: Credit = "",
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Add to a bundle each trajectory model that the data can support.

    Example: cellgauge-train trajectory fit my-cells -o my-cell
    """
    from cellgauge_trainer.parallel import Workers
    from cellgauge_trainer.trajectory.training import Options, train_folder

    options = Options(seed, effort, credit, Workers(jobs))
    _print_outcome(train_folder(folder, out, options), as_json)


@command.command()
def any_cell(
    folders: Annotated[
        list[Path], typer.Argument(exists=True, file_okay=False, help="One for each cell type.")
    ],
    out: Out,
    leave_out: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Cells and types not to train on.")
    ] = None,
    service_lives: Annotated[Path | None, typer.Option(dir_okay=False, help=LIVES_HELP)] = None,
    seed: Seed = 0,
    effort: Effort = 1.0,
    credit: Credit = "",
    as_json: Json = False,
) -> None:
    """Train the forecaster for batteries that have no profile.

    Example: cellgauge-train trajectory any-cell lfp-cells ncm-cells -o any-cell
    """
    from cellgauge_trainer.trajectory.training import Options, train_any_cell

    options = Options(seed, effort, credit)
    _print_outcome(train_any_cell(folders, out, leave_out or [], options, service_lives), as_json)


@command.command()
def score(
    folder: Folder,
    profile: Profile = None,
    without: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Models of it to leave out.")
    ] = None,
    all_cells: Annotated[
        bool,
        typer.Option("--all-cells", help="Not only the test cells: for data never trained on."),
    ] = False,
    of_first: Annotated[
        bool, typer.Option("--of-first", help="Life ends at 80% of the first capacity.")
    ] = False,
    labels: Annotated[
        bool, typer.Option("--labels", help="Forecast from the labels, and not from the logs.")
    ] = False,
    plots: Plots = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Score the agent's forecasts at 25, 50 and 75% of life, beside plain baselines.

    Example: cellgauge-train trajectory score my-cells --profile my-cell --plots plots
    """
    from cellgauge_trainer.parallel import Workers
    from cellgauge_trainer.trajectory import runs

    with runs.without(profile, without or []) as chosen:
        table = runs.score(
            folder,
            chosen,
            all_cells=all_cells,
            of_first=of_first,
            labels=labels,
            plots=plots,
            workers=Workers(jobs),
        )
    _print_table(table, as_json)


@command.command()
def cross_validate(
    folder: Folder,
    folds: Annotated[int, typer.Option(min=2, help="Each is scored by the others' models.")] = 4,
    seed: Seed = 0,
    effort: Effort = 1.0,
    plots: Plots = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Score what `fit` makes of a cell type, on all of its cells.

    Example: cellgauge-train trajectory cross-validate my-cells
    """
    from cellgauge_trainer.parallel import Workers
    from cellgauge_trainer.studies import forecast_folds
    from cellgauge_trainer.trajectory.training import Options

    options = Options(seed, effort, workers=Workers(jobs))
    _print_table(forecast_folds.cross_validate(folder, folds, options, plots), as_json)


@command.command()
def score_service(
    service_lives: Annotated[Path, typer.Argument(dir_okay=False, help=LIVES_HELP)],
    profile: Profile = None,
    types: Annotated[
        list[str] | None, typer.Option("--type", metavar="PATTERN", help="Only these cell types.")
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Score the forecast in years on simulated lives, seen to 40% of life.

    Example: cellgauge-train trajectory score-service lives.csv --profile any-cell --type 'Lfp*'
    """
    from cellgauge_trainer.studies.service_lives import score_file

    _print_table(score_file(service_lives, profile, types or ["*"], seed), as_json)


@command.command()
def transfer(
    folder: Annotated[
        Path, typer.Argument(exists=True, file_okay=False, help="Per-cycle records.")
    ],
    source: Annotated[
        list[float], typer.Option(metavar="CELSIUS", help="A temperature whose lives are known.")
    ],
    seen: Annotated[int, typer.Option(min=40, help="Cycles seen at the other ones.")] = 200,
    as_json: Json = False,
) -> None:
    """Score the transfer of fade curves from some temperatures to the others.

    Example: cellgauge-train trajectory transfer my-cells --source 25 --source 55
    """
    from cellgauge_trainer.data.life_data import read_life_data
    from cellgauge_trainer.studies.temperatures import score_transfer

    data = read_life_data(folder, curves=False)
    _print_table(score_transfer(data, sorted(set(source)), seen), as_json)


def _print_table(table: "Table", as_json: bool) -> None:
    if as_json:
        print(json.dumps(table.as_json()))
    else:
        print(*map(printable, table.markdown().split("\n")), sep="\n")


def _print_outcome(outcome: "Outcome", as_json: bool) -> None:
    if as_json:
        tables = [table.as_json() for table in outcome.tables]
        print(json.dumps({"models": outcome.models, "skipped": outcome.skipped, "tables": tables}))
        return
    for note in outcome.skipped:
        print(f"skipped: {note}", file=sys.stderr)
    print("trained", ", ".join(outcome.models))
    for table in outcome.tables:
        print()
        _print_table(table, as_json=False)
