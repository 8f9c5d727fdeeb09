"""Commands run in this process, which spares each test the start of Python and numba."""

import io
import json
import os
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest.mock import patch

from cellgauge import cli

RATED = "--nominal-ah", "2.5", "--v-min", "3.0", "--v-max", "4.2"


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def text(self):
        """Standard output without its line wrapping."""
        return " ".join(self.out.split())

    @property
    def objects(self):
        return [json.loads(line) for line in self.out.splitlines()]


def run(*arguments, main=cli.main):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    environment = {
        k: v for k, v in os.environ.items() if k not in ("CELLGAUGE_CONFIG", "FORCE_COLOR")
    }
    with (
        patch.object(sys, "argv", ["cellgauge", *map(str, arguments)]),
        patch.dict(os.environ, environment | {"COLUMNS": "80"}, clear=True),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
            status = 0
        except SystemExit as end:
            status = end.code
    return Outcome(status, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
