"""A hash of all results on each real log. A change that should move no result moves no hash.

python -m benchmarks.fingerprint > before.txt
"""

import csv
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cellgauge

CELLS_PER_SET = 3
PROFILES = {
    "attia_lfp": "lfp-1100mah",
    "xjtu_ncm": "ncm-2000mah",
    "tju_nca": "nca-3500mah",
    "essl_lfp": "lfp-102ah",
}
RATINGS = {"nominal_ah": float, "v_min": float, "v_max": float, "series": int}


def rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def ratings_of(row: dict[str, str]) -> dict[str, Any]:
    return {key: kind(row[key]) for key, kind in RATINGS.items() if row.get(key)}


def runs(data: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Each log with its ratings, and again with the profile of its cell type."""
    for folder in sorted((data / "logs").iterdir()):
        for row in rows(folder / "cells.csv")[:CELLS_PER_SET]:
            for log in sorted(folder.glob(f"{row['cell']}.parquet")):
                yield log, ratings_of(row)
                if folder.name in PROFILES:
                    yield log, {"profile": PROFILES[folder.name]}


def fingerprint(log: Path, settings: dict[str, Any]) -> str:
    try:
        results = cellgauge.analyze_log(log, **settings).results
    except cellgauge.InputError:
        return "refused"
    text = "\n".join(result.model_dump_json() for result in results)
    return f"{len(results)} {hashlib.sha256(text.encode()).hexdigest()[:16]}"


def main() -> None:
    for log, settings in runs(Path(os.environ["CELLGAUGE_DATA"])):
        name = f"{log.parent.name}/{log.stem} {settings.get('profile', '-')}"
        print(name, fingerprint(log, settings), flush=True)


if __name__ == "__main__":
    main()
