"""`cellgauge grade`: a folder of logs, one cell each, into a table and a CSV."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cellgauge.cli.battery_flags import with_battery_flags
from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.cli.log_flags import with_log_flags
from cellgauge.common.console import progress


@with_log_flags
@with_battery_flags
def command(
    folder: Annotated[Path, typer.Argument(help="A folder with one log per cell.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write a CSV too.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One cell a line.")] = False,
    config: ConfigFlag = None,
    *,
    battery_config: Any,
    log_options: Any,
) -> None:
    """Grade a lot of new cells, the likeliest to be short-lived first.

    A file that cannot be read gets a row that says why, and the exit status is 1.

    Example: cellgauge grade lot-17 --profile lfp-1100mah -o lot-17.csv
    """
    from cellgauge.tools.grade import check_output, grade_folder, write_csv
    from cellgauge.views.terminal.grades import show_grades

    check_output(output)
    with progress("grading") as advance:
        rows = grade_folder(folder, battery_config, log_options, advance)
    if output:
        write_csv(output, rows)
    if as_json:
        print(*map(json.dumps, rows), sep="\n")
    else:
        show_grades(rows)
    if any(row["status"] == "error" for row in rows):
        raise typer.Exit(1)
