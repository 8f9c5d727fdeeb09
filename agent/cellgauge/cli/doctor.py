"""`cellgauge doctor`: what is wrong with this gateway, and what to do."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellgauge.cli.bus_flags import with_bus_flags
from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.common.console import console, progress
from cellgauge.common.text import printable
from cellgauge.errors import InputError

if TYPE_CHECKING:
    from cellgauge.tools.doctor.finding import Finding

LONGEST_LISTEN_S = 3600
STYLES = {"ok": "green", "warn": "bold yellow", "fail": "bold red", "skip": "dim"}


@with_bus_flags
def command(
    config: ConfigFlag = None,
    listen: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to listen for telemetry; 0 skips it.")
    ] = 15,
    archive: Annotated[
        Path | None,
        typer.Option(metavar="FILE.zip", help="Write a support archive, with secrets removed."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    bus_config: Any,
) -> None:
    """Check the setup, then listen and say what arrives.

    Checks config, clock, disk, store, service, bundles, broker, TLS, credentials, sources, readings
    and buses. Each finding is ok, warn, fail or skip, and any fail exits with 1. With --bus, it
    tries that bus alone. A wrong sign of the current shows only while current flows.

    Run it as the service's user. It may run beside the service, and publishes nothing but the
    keepalive requests of configured sources.

    The archive holds the findings, versions, status and config, without usernames, client ids,
    key and password settings, URLs, comments or the values of unknown keys. It holds no payload,
    sample or key file. Host names, topics and battery ids stay.

    \b
    Examples:
      cellgauge doctor --config cellgauge.toml --archive support.zip
      cellgauge doctor --bus can0 --map pylontech
    """
    from cellgauge.common.output import new_file
    from cellgauge.tools.doctor.archive import write_archive
    from cellgauge.tools.doctor.examine import examine, examine_bus

    check_listen(listen)
    findings = []
    with ExitStack() as files, ExitStack() as bar:
        draft = archive and files.enter_context(new_file(archive, filter(None, [config])))
        bars: list[Callable[[float], None]] = []

        def advance(share: float) -> None:
            """The bar stands only while it listens, between two findings."""
            if not bars:
                bars.append(bar.enter_context(progress("Listening")))
            bars[0](share)

        checks = partial(examine_bus, bus_config) if bus_config else partial(examine, config)
        for finding in checks(listen, advance):
            bar.close()
            bars.clear()
            findings.append(finding)
            if not as_json:
                _show(finding)
        if draft:
            write_archive(draft, config, findings)
    outcomes = Counter(finding.outcome for finding in findings)
    if as_json:
        print(json.dumps({"ok": not outcomes["fail"], "findings": list(map(asdict, findings))}))
    else:
        print(f"\n{outcomes['fail']} failed, {outcomes['warn']} to look at, {outcomes['ok']} ok")
    if archive:
        typer.echo(printable(f"Wrote {archive}"), err=True)
    if outcomes["fail"]:
        raise typer.Exit(1)


def check_listen(duration_s: float) -> None:
    if not 0 <= duration_s <= LONGEST_LISTEN_S:
        raise InputError(f"--listen must be 0 to {LONGEST_LISTEN_S} seconds")


def _show(finding: Finding) -> None:
    from rich.text import Text

    from cellgauge.views.terminal.layout import paragraph, plain, show

    mark = finding.outcome.upper() if finding.outcome == "fail" else finding.outcome
    lead = Text.assemble((f"{mark:<5}", STYLES[finding.outcome]), f"{finding.check:<12}")
    table = [plain(" " * (len(lead) + 2) + line) for line in (finding.config or "").splitlines()]
    show(paragraph(finding.message, console().width, lead) + table)
