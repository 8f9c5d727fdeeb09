"""`--config`, the same for every command."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFlag = Annotated[
    Path | None,
    typer.Option(
        "--config", "-c", metavar="FILE", envvar="CELLGAUGE_CONFIG", help="The TOML config."
    ),
]
