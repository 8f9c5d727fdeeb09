"""`cellgauge analyze`: a log through the same monitor that the service runs."""

from __future__ import annotations

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellgauge.cli.battery_flags import with_battery_flags
from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.cli.log_flags import with_log_flags
from cellgauge.common.collector import rare_collections
from cellgauge.common.console import console, progress
from cellgauge.common.text import printable

if TYPE_CHECKING:
    from cellgauge.analysis.run import Run
    from cellgauge.views.summary.history import PlottedHistory
    from cellgauge.views.summary.standing import Standing


@rare_collections()
@with_log_flags
@with_battery_flags
def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A cycler export or a plain log.")],
    battery: Annotated[
        str | None, typer.Option(metavar="ID", help="The battery's id; by default the file's name.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="One result a line, as the service publishes them.")
    ] = False,
    config: ConfigFlag = None,
    *,
    battery_config: Any,
    log_options: Any,
) -> None:
    """Say from a log whether a battery is good, and why.

    Give a profile, or the ratings. With neither, it reads the log twice and says what it inferred:
    the series from cell voltages, and the limits from where charges and discharges end. Check
    them, as a 4.35 V cell that is only charged to 4.2 V passes for a 4.2 V cell. An inferred size
    is no rating, so it gives no state of health and no forecast.

    With --config, --profile takes the gateway's installed update, as the service does.

    \b
    Examples:
      cellgauge analyze cell.csv --profile lfp-1100mah
      cellgauge analyze pack.csv --nominal-ah 100 --series 16 --v-min 2.5 \\
          --v-max 3.65 --json
    """
    from cellgauge.analysis.run import Passes, Run, battery_id, needs_inference
    from cellgauge.sources.logs import open_log

    source, unrated = open_log(log, log_options, battery_config), needs_inference(battery_config)
    # Results that scroll up a terminal are their own progress, and would tear a bar.
    has_bar = sys.stderr.isatty() and not (as_json and sys.stdout.isatty())
    with progress(f"Reading {log.name}") if has_bar else nullcontext(lambda _: None) as advance:
        run = Run(Passes(source, 1 + unrated, advance), battery or battery_id(log), battery_config)
        if as_json:
            sys.stdout.buffer.writelines(f"{each.model_dump_json()}\n".encode() for each in run)
            sys.stdout.buffer.flush()
        else:
            standing, history = run.summarise(run)
    if not as_json:
        _explain(run, standing, history, source.notes)
        return
    messages = [f"note: {note}" for note in source.notes]
    if unrated:
        messages += [f"inferred: {note}" for note in run.inference.notes or ["nothing"]]
        messages += [f"to learn more: {line}" for line in run.advice()]
    for message in messages:
        typer.echo(printable(message), err=True)


def _explain(run: Run, standing: Standing, history: PlottedHistory, notes: list[str]) -> None:
    from cellgauge.views.summary.quality import describe_quality, describe_ratings
    from cellgauge.views.terminal.battery import charge_view, evidence_view, recap, verdict_view
    from cellgauge.views.terminal.layout import section, show

    width = console().width
    data = describe_quality(run.monitor.counters, standing.latest.get("usage"))
    lines = (
        verdict_view(standing, width)
        + section("Inferred, as no ratings were given", run.inference.notes, width)
        + evidence_view(standing, history, width)
        + charge_view(standing.estimate("charge"), width)
        + section("Data", [describe_ratings(standing.ratings), *data, *notes], width)
        + section("To learn more", run.advice(), width)
    )
    show(recap(standing, lines))
