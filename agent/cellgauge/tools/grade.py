"""A folder of logs, one cell each, into a table of grades."""

import csv
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from cellgauge.common.text import printable, safe_cell
from cellgauge.config.battery import BatteryConfig
from cellgauge.errors import BundleError, InputError
from cellgauge.health.grade.history import CHECKPOINTS
from cellgauge.models.bundle import Bundle, load_bundle
from cellgauge.monitor import Monitor
from cellgauge.results import AlertResult, GradeResult, Result
from cellgauge.sources.logs import AnyLog, LogOptions, open_log
from cellgauge.tools.log_folder import may_be_a_log

GRADE_COLUMNS = (
    "file", "status", "grade", "p_low", "p_normal", "p_high", "recheck", "cycle",
    "informative", "population", "method", "model", "reason",
)  # fmt: skip
TOO_SHORT = "the log ends before a grade can be given: that takes five full cycles"

Row = dict[str, Any]


def grade_folder(
    folder: Path, config: BatteryConfig, options: LogOptions, show_progress: Callable[[float], None]
) -> list[Row]:
    """The likeliest to be short-lived first. A file that cannot be read gets a row saying why."""
    bundle, paths = _bundle_with_grader(config), _logs_in(folder)
    rows: list[Row] = []
    for path in paths:
        monitor = Monitor(path.stem, config, bundle)
        try:
            fields = _fields(*_last_grade(open_log(path, options, config), monitor))
        except BundleError:
            raise
        except (InputError, OSError) as error:
            fields = {"status": "error", "reason": printable(str(error))}
        rows.append(dict.fromkeys(GRADE_COLUMNS) | fields | {"file": printable(path.name)})
        show_progress(len(rows) / len(paths))
    return sorted(rows, key=lambda row: (row["status"] != "ok", -(row["p_low"] or 0)))


def check_output(output: Path | None) -> None:
    """Checks the output path before the work, so that no work is lost and no log is overwritten."""
    if output and not output.parent.is_dir():
        raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    if output and output.exists() and output.stat().st_size and not _is_our_csv(output):
        raise InputError(f"{output} exists and is not a table of grades: choose another name")


def write_csv(path: Path, rows: list[Row]) -> None:
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # the mark is for Excel
        writer = csv.writer(file)
        writer.writerow(GRADE_COLUMNS)
        writer.writerows([safe_cell(row[column]) for column in GRADE_COLUMNS] for row in rows)


def _bundle_with_grader(config: BatteryConfig) -> Bundle:
    if not config.profile:
        raise InputError("a grade needs a trained grader: give --profile, such as lfp-1100mah")
    bundle = load_bundle(config.profile)
    if not any(name.startswith("grade-") for name in bundle.manifest.models):
        raise InputError(f"{bundle.label} has no grader: add one with `cellgauge-train grade fit`")
    return bundle


def _logs_in(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. For one log, use `cellgauge analyze`")
    paths = [
        path
        for path in sorted(folder.iterdir())
        if path.is_file() and may_be_a_log(path) and not _is_our_csv(path)
    ]
    if not paths:
        raise InputError(f"{folder} holds no logs. Folders within it are not searched")
    return paths


def _is_our_csv(path: Path) -> bool:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.read(100).replace(";", ",").startswith(",".join(GRADE_COLUMNS[:4]))
    except OSError:
        return False


def _last_grade(log: AnyLog, monitor: Monitor) -> tuple[GradeResult | None, str]:
    """The grade, and why there is none if so. Reading stops at the last checkpoint."""

    def results() -> Iterator[Result]:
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
    return grade.model_dump(include=set(GRADE_COLUMNS)) | chances
