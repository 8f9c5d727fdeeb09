"""The agent's estimates beside the simulator's truth."""

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from cellgauge.tools.demo.batteries import Member, SolarBank

DEMO_COLUMNS = ("Battery", "Cycles", "Capacity, Ah", "True", "Grade", "True", "End of life", "True")
TEXT_COLUMNS = (0, 4, 5)
GRADE_COLOURS = {"low": "red", "high": "green"}


def fleet_view(fleet: list[Member]) -> Group:
    """The table, and under it each verdict that asks for something."""
    summaries = [(battery.name, battery.latest.get("summary")) for battery in fleet]
    findings = [
        Text(f"{name}: {summary['headline']}", "yellow")
        for name, summary in summaries
        if summary and summary["verdict"] in ("check", "worn out")
    ]
    return Group(fleet_table(fleet), *findings)


def fleet_table(fleet: list[Member]) -> Table:
    table = Table(
        title="SIMULATED fleet, through a real broker and the real service",
        caption=(
            "90% bands, and each grade's probability. The first three have no profile, and so no "
            "grade. The house never reaches empty, and was measured once. A cell of the backup "
            "leaks. The carts are only partly charged, and an int8 model reads them."
        ),
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        show_edge=False,
        collapse_padding=True,
    )
    for index, heading in enumerate(DEMO_COLUMNS):
        style = "cyan" if heading == "True" else ""
        table.add_column(heading, justify="left" if index in TEXT_COLUMNS else "right", style=style)
    for battery in fleet:
        table.add_row(
            battery.name,
            *_capacity(battery),
            _grade(battery),
            battery.true_grade or "",
            _end_of_life(battery),
            battery.true_end,
        )
    return table


def _capacity(battery: Member) -> tuple[str, str, str]:
    result = battery.latest.get("capacity")
    if not result or result["status"] != "ok":
        return "", "unknown", ""
    half_band_ah = (result["high_ah"] - result["low_ah"]) / 2
    digits = 1 if isinstance(battery, SolarBank) else 3
    return (
        f"{result['cycles']:.0f}",
        f"{result['capacity_ah']:.{digits}f} +/-{half_band_ah:.{digits}f}",
        f"{battery.true_capacity_ah(result['time_s']):.{digits}f}",
    )


def _grade(battery: Member) -> Text:
    result = battery.latest.get("grade")
    if not result or result["status"] != "ok":
        return Text("" if isinstance(battery, SolarBank) else "unknown")
    grade = result["grade"]
    chance = min(result["probabilities"][grade], 0.99)  # rounding must not make it a certainty
    return Text(f"{grade} {chance:.0%}", GRADE_COLOURS.get(grade, ""))


def _end_of_life(battery: Member) -> str:
    result = battery.latest.get("trajectory")
    if not result or result["status"] != "ok":
        return "unknown"
    if isinstance(battery, SolarBank) and result["eol_date"]:
        year, first, last = (result[f"eol_date{end}"][:4] for end in ("", "_low", "_high"))
        return f"{year} ({first[2:]}-{last[2:]})"
    if result["past_eol"]:
        return f"{result['eol_cycle']:.0f} (reached)"
    return f"{result['eol_cycle']:.0f} ({result['eol_low']:.0f}-{result['eol_high']:.0f})"
