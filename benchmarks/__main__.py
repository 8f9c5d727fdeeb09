"""Run all benchmarks, or the named ones, and print a Markdown table.

CELLGAUGE_DATA=path/to/data python -m benchmarks [name ...]
"""

import sys
from importlib import import_module

BENCHMARKS = ("kernels", "inference", "ageing", "service", "startup", "files")
VERDICTS = {True: "met", False: "**missed**", None: ""}


def main(names: list[str]) -> None:
    print("| What | Measured | Reference | Target | |\n|---|---|---|---|---|")
    for name in names or BENCHMARKS:
        for figure in import_module(f"benchmarks.{name}").measure():
            cells = figure.what, figure.value, figure.reference, figure.target, VERDICTS[figure.met]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
