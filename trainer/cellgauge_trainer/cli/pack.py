"""`cellgauge-train pack`: a signed bundle as one file."""

import json
from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(exists=True, file_okay=False, help="The bundle.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Default: PROFILE-VERSION.zip"),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Pack a signed bundle into one archive, for `cellgauge models install` or `push`.

    Example: cellgauge-train pack my-cell
    """
    from cellgauge.config.updates import CEILING_MB, MAX_BUNDLE_MB
    from cellgauge.models import archive, signing
    from cellgauge.models.bundle import Bundle

    bundle, files = Bundle(folder), archive.read_bundle(folder, CEILING_MB)
    signing.verify(files, [signing.signer(files)])
    output = output or Path(f"{bundle.manifest.profile}-{bundle.manifest.version}.zip")
    size_bytes = output.write_bytes(archive.pack(files))
    if (unpacked_mb := sum(map(len, files.values())) / 1e6) > MAX_BUNDLE_MB:
        typer.echo(f"Gateways need updates.max_bundle_mb above {unpacked_mb:.1f}.", err=True)
    fields = {"model": bundle.label, "file": str(output), "bytes": size_bytes}
    print(json.dumps(fields) if as_json else output)
