"""`cellgauge grade`: a folder of logs, one cell each, into a table and a CSV."""

from __future__ import annotations

import csv
import json
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellgauge.cli.battery_flags import with_battery_flags
from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.cli.log_flags import with_log_flags
from cellgauge.cli.terminal import console, progress
from cellgauge.errors import BundleError, InputError
from cellgauge.text import printable, safe_cell

if TYPE_CHECKING:
    from cellgauge.monitor import Monitor
    from cellgauge.results import GradeResult
    from cellgauge.sources.logs import Log

COLUMNS = (
    "file", "status", "grade", "p_low", "p_normal", "p_high", "recheck", "cycle",
    "informative", "population", "method", "model", "reason",
)  # fmt: skip
NOT_LOGS = ("cells.csv", "labels.csv", "thumbs.db", "desktop.ini")
TOO_SHORT = "the log ends before a grade can be given: that takes five full cycles"
STYLES = {"low": "bold red", "high": "cyan", "unknown": "yellow", "error": "red"}

Row = dict[str, Any]


@with_log_flags
@with_battery_flags
def command(
    folder: Annotated[Path, typer.Argument(help="A folder with one log per cell.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write a CSV too.")] = None,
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
    from cellgauge.models.bundle import load_bundle
    from cellgauge.monitor import Monitor
    from cellgauge.sources.logs import open_log

    if not battery_config.profile:
        raise InputError("a grade needs a trained grader: give --profile, such as lfp-1100mah")
    bundle = load_bundle(battery_config.profile)
    if not any(name.startswith("grade-") for name in bundle.manifest.models):
        raise InputError(f"{bundle.label} has no grader: add one with `cellgauge-train grade fit`")
    _check_output(output)
    paths = _logs_in(folder)
    rows: list[Row] = []
    with progress("grading") as report:
        for path in paths:
            monitor = Monitor(path.stem, battery_config, bundle)
            try:
                fields = _fields(*_last_grade(open_log(path, log_options), monitor))
            except BundleError:
                raise
            except (InputError, OSError) as error:
                fields = {"status": "error", "reason": printable(str(error))}
            rows.append(dict.fromkeys(COLUMNS) | fields | {"file": printable(path.name)})
            report(len(rows) / len(paths))
    rows.sort(key=lambda row: (row["status"] != "ok", -(row["p_low"] or 0)))
    if output:
        _write_csv(output, rows)
    if as_json:
        print(*map(json.dumps, rows), sep="\n")
    else:
        _print_table(rows)
    if any(row["status"] == "error" for row in rows):
        raise typer.Exit(1)


def _logs_in(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. For one log, use `cellgauge analyze`")
    paths = [
        path
        for path in sorted(folder.iterdir())
        if path.is_file()
        and not path.name.startswith((".", "~$"))
        and path.name.lower() not in NOT_LOGS
        and not _is_our_csv(path)
    ]
    if not paths:
        raise InputError(f"{folder} holds no logs. Folders within it are not searched")
    return paths


def _check_output(output: Path | None) -> None:
    """Before the work, so that none is lost; and a slip of the hand must not cost a log."""
    if output and not output.parent.is_dir():
        raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    if output and output.exists() and output.stat().st_size and not _is_our_csv(output):
        raise InputError(f"{output} exists and is not a table of grades: choose another name")


def _is_our_csv(path: Path) -> bool:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.read(100).replace(";", ",").startswith(",".join(COLUMNS[:4]))
    except OSError:
        return False


def _last_grade(log: Log, monitor: Monitor) -> tuple[GradeResult | None, str]:
    """The grade, and why there is none if so. Reading stops at the last checkpoint."""
    from cellgauge.health.grade.history import CHECKPOINTS
    from cellgauge.results import AlertResult, GradeResult

    def results() -> Any:
        for samples in log:
            yield from monitor.feed(samples)
        yield from monitor.finish()

    grade, reason = None, TOO_SHORT
    for result in results():
        if isinstance(result, AlertResult):
            reason = f"{TOO_SHORT}. Its last alert: {result.message}"
        elif isinstance(result, GradeResult):
            grade = result
            if (grade.cycle or 0) >= CHECKPOINTS[-1]:
                break
    return grade, reason


def _fields(grade: GradeResult | None, reason: str) -> Row:
    if grade is None:
        return {"status": "unknown", "reason": reason}
    chances = {f"p_{name}": round(p, 3) for name, p in (grade.probabilities or {}).items()}
    return grade.model_dump(include=set(COLUMNS)) | chances


def _write_csv(path: Path, rows: list[Row]) -> None:
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # the mark is for Excel
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        writer.writerows([safe_cell(row[column]) for column in COLUMNS] for row in rows)


def _print_table(rows: list[Row]) -> None:
    from rich.table import Column, Table
    from rich.text import Text

    numbers = (Column(name, justify="right") for name in ("low", "normal", "high", "cycle"))
    file, note = (Column(name, overflow="fold") for name in ("file", "note"))
    table = Table(file, "grade", *numbers, "recheck", note, box=None, pad_edge=False)
    for row in rows:
        verdict = row["grade"] or row["status"]
        chances = (row[name] for name in ("p_low", "p_normal", "p_high"))
        table.add_row(
            Text(row["file"]),
            Text(verdict, STYLES.get(verdict, "")),
            *("" if chance is None else f"{chance:.0%}" for chance in chances),
            str(row["cycle"] or ""),
            {True: "yes", False: "no"}.get(row["recheck"], ""),
            Text(row["reason"] or ""),
        )
    console().print(table)
    counts = Counter(row["grade"] or row["status"] for row in rows)
    summary = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
    lines = [f"{summary}; {sum(bool(row['recheck']) for row in rows)} to recheck"]
    lines += sorted({f"relative to the {row['population']}" for row in rows if row["population"]})
    console(stderr=True).print("\n".join(map(printable, lines)))
