"""Writes the parts of the reference that follow from the code: `make reference`.

Each part stands in its page between two comments that name it.
"""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from docs.generate import commands, config, results

REFERENCE = Path(__file__).parents[1] / "reference"
BLOCK = re.compile(r"(?<=<!-- make reference: )(\w+) -->\n.*?(?=<!-- end -->)", re.DOTALL)
PARTS: dict[str, Callable[[], Iterable[str]]] = {
    "commands": commands.agent,
    "trainer": commands.trainer,
    "config": config.tables,
    "results": results.kinds,
}


def fresh(page: str) -> str:
    """The page with its parts as the code has them. A missing description is a LookupError."""
    return BLOCK.sub(lambda old: "\n".join([f"{old[1]} -->", *PARTS[old[1]](), ""]), page)
