"""`cellgauge schema`: JSON Schema of everything that the agent publishes."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.errors import InputError


def command(
    kind: Annotated[
        str | None, typer.Argument(help="A kind of result, or status. Without it, all by kind.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="Write KIND.schema.json files."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="It is JSON either way.")] = False,
) -> None:
    """Print the JSON Schema of results and of the status message.

    \b
    Examples:
      cellgauge schema capacity
      cellgauge schema -o schemas
    """
    from cellgauge.results.schema import schemas

    found = schemas()
    if kind is not None:
        if kind not in found:
            raise InputError(f"unknown kind {kind!r}: choose from {', '.join(found)}")
        found = {kind: found[kind]}
    if output is None:
        print(json.dumps(found[kind] if kind else found, indent=2))
        return
    output.mkdir(parents=True, exist_ok=True)
    for name, schema in found.items():
        path = output / f"{name}.schema.json"
        path.write_text(json.dumps(schema, indent=2) + "\n", encoding="utf-8")
        print(path)
