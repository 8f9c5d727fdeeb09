"""`cellgauge-train grade`: fit, score and price life graders."""

import typer

from cellgauge_trainer.cli.grade.cost import cost
from cellgauge_trainer.cli.grade.fit import fit
from cellgauge_trainer.cli.grade.score import score

command = typer.Typer(
    help="Fit, score and price life graders.", no_args_is_help=True, rich_markup_mode=None
)
for action in (fit, score, cost):
    command.command()(action)
