"""`cellgauge demo`: a simulated fleet, through the embedded broker and the real service."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.common.console import console

REPORTED = "house-1"


def command(
    report: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write the report.")
    ] = Path("demo-report.html"),
    seconds: Annotated[
        float, typer.Option(min=0, metavar="N", help="Stop ageing the fleet after so long.")
    ] = 25,
) -> None:
    """Watch a simulated fleet age, with the estimates beside the truth.

    It needs no setup, ends by itself, and writes a report on one of the batteries. The fleet's
    page goes beside it, with -fleet added to the name.

    \b
    Example:
      cellgauge demo
    """
    messages = console(stderr=True)
    messages.print("Starting a broker and the service.")

    from rich.live import Live

    from cellgauge.tools.demo.batteries import demo_fleet
    from cellgauge.tools.demo.show import DEMO_CYCLES, age_fleet
    from cellgauge.tools.demo.table import fleet_view
    from cellgauge.tools.report import write_stored_report
    from cellgauge.tools.report.fleets import write_store_page

    fleet, age = demo_fleet(), 0
    with tempfile.TemporaryDirectory(prefix="cellgauge-demo-") as folder:
        with Live(console=console(), auto_refresh=False) as live:
            for cycles in age_fleet(fleet, Path(folder), seconds):
                age = cycles
                live.update(fleet_view(fleet), refresh=True)
        note = "This battery is simulated. The page says nothing about accuracy on real cells."
        write_stored_report(Path(folder), REPORTED, report, note=note)
        beside = report.parent if report.is_file() else Path()  # not in /dev, for a pipe
        fleet_page = beside / f"{report.stem}-fleet.html"
        note = "This fleet is simulated. The page says nothing about accuracy on real cells."
        write_store_page(Path(folder), fleet_page, note=note)
    if age < DEMO_CYCLES:
        messages.print(f"\nTime ran out at cycle {age} of {DEMO_CYCLES}: raise --seconds for more.")
    messages.print(f"\nAll of this was simulated. A report on {REPORTED} is in {report}.")
    messages.print(f"The whole fleet is in {fleet_page}.")
