"""Compares the results of two runs of main_job.py, and fails if they differ.

    python compare.py REFERENCE OTHER

Both must hold the same results in the same order, with the same statuses, grades and reasons.
Numbers may differ by the tolerances below, since processors and libraries round differently.
"""

import json
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

MOST_SHOWN = 20


class Tolerance(NamedTuple):
    name: str
    most: float
    relative: bool = True


MEASURED = Tolerance("features, usage and files", 1e-6)
CAPACITY = Tolerance("capacity", 0.005)
FORECAST = Tolerance("forecast", 0.02)
PROBABILITY = Tolerance("probability", 0.01, relative=False)
NETWORK = Tolerance("self-test, in its own tolerances", 1.0, relative=False)
# A share that may be near zero has no relative error to speak of.
CHANGE = Tolerance("ageing and growth, as shares", 0.005, relative=False)
# It is extrapolated steeply, far past the end of life. `eol_low` is held to the forecast's.
LOW_CURVE = Tolerance("the curve's low edge", 0.15)
BY_PATH = {
    r"\.(time_s|seq)": Tolerance("time and order", 0),
    r".*probabilit.*": PROBABILITY,
    r"\.ageing\.\w+\.(lost|low|high)|\.resistance_growth": CHANGE,
    r"\.resistance_25c_ohm": CAPACITY,  # from the same fit
    r"\.curve\.\d+\.low_ah": LOW_CURVE,
}
BY_KIND = {"capacity": CAPACITY, "trajectory": FORECAST, "network": NETWORK}


class Pair(NamedTuple):
    where: str
    reference: Any
    other: Any
    tolerance: Tolerance

    @property
    def is_numeric(self) -> bool:
        return all(type(value) in (int, float) for value in (self.reference, self.other))

    @property
    def difference(self) -> float:
        gap = abs(self.reference - self.other)
        if gap and self.tolerance.relative:
            return gap / max(abs(self.reference), abs(self.other))
        return gap

    @property
    def agrees(self) -> bool:
        if self.is_numeric:
            return self.difference <= self.tolerance.most
        return without_numbers(self.reference) == without_numbers(self.other)


def without_numbers(value: Any) -> Any:
    """The numbers in a reason or a date are rounded from fields that are compared themselves."""
    return re.sub(r"\d+", "#", value) if isinstance(value, str) else value


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, f"{path}.{key}")
    else:
        yield path, value


def tolerance_of(kind: str | None, path: str) -> Tolerance:
    for pattern, tolerance in BY_PATH.items():
        if re.fullmatch(pattern, path):
            return tolerance
    return BY_KIND.get(kind or "", MEASURED)


def read(path: Path) -> list[dict[str, Any]]:
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    try:
        return list(map(json.loads, lines))
    except json.JSONDecodeError as error:
        sys.exit(f"{path} is not all JSON, as something printed {error.doc!r}")


def pairs(reference_file: Path, other_file: Path) -> Iterator[Pair]:
    references, others = read(reference_file), read(other_file)
    if len(references) != len(others):
        yield Pair(f"{other_file.name}, results", len(references), len(others), MEASURED)
        return
    for line, (reference, other) in enumerate(zip(references, others, strict=True), start=1):
        ours, theirs = dict(leaves(reference)), dict(leaves(other))
        for path in ours | theirs:
            yield Pair(
                f"{other_file.name}:{line} {path}",
                ours.get(path, "absent"),
                theirs.get(path, "absent"),
                tolerance_of(reference.get("kind"), path),
            )


def print_table(compared: list[Pair]) -> None:
    differences = defaultdict(list)
    for pair in compared:
        if pair.is_numeric:
            differences[pair.tolerance].append(pair.difference)
    print(f"{'':<34}{'numbers':>9}{'unequal':>9}{'largest':>10}{'allowed':>9}")
    for tolerance, found in sorted(differences.items()):
        counts = f"{len(found):>9}{len(found) - found.count(0):>9}"
        print(f"{tolerance.name:<34}{counts}{max(found):>10.2g}{tolerance.most:>9g}")


def main(reference: Path, other: Path) -> None:
    compared: list[Pair] = []
    for file in sorted(reference.glob("*.jsonl")):
        compared += pairs(file, other / file.name)
    if not compared:
        sys.exit(f"there are no results in {reference}")
    print_table(compared)
    failures = [pair for pair in compared if not pair.agrees]
    for pair in failures[:MOST_SHOWN]:
        print(f"{pair.where}: {pair.other!r}, where the reference has {pair.reference!r}")
    if failures:
        sys.exit(f"{len(failures)} values differ")
    print("The results agree.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
