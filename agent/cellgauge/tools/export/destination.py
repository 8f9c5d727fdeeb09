"""Where an export goes: standard output, or a file that is none of its inputs."""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from cellgauge.common.output import new_file
from cellgauge.config.file import find_state_dir
from cellgauge.store.folder import DATABASE


@contextmanager
def text_output(path: Path | None, logs: Sequence[Path], config: Path | None) -> Iterator[TextIO]:
    if path is None or str(path) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        yield sys.stdout
        sys.stdout.flush()
        return
    sources = logs or [find_state_dir(config) / DATABASE, *filter(None, [config])]
    with new_file(path, sources) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file
