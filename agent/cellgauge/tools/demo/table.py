"""The agent's estimates beside the simulator's truth."""

from rich import box
from rich.table import Table
from rich.text import Text

from cellgauge.tools.demo.batteries import Member, SolarBank

HEADINGS = ("Battery", "Cycles", "Capacity, Ah", "True", "Grade", "True", "End of life", "True")
TEXT_COLUMNS = (0, 4, 5)
GRADE_STYLES = {"low": "red", "high": "green"}


def fleet_table(fleet: list[Member]) -> Table:
    table = Table(
        title="SIMULATED fleet, through a real broker and the real service",
        caption=(
            "90% bands, and each grade's probability. The solar bank has no profile: it teaches "
            "the agent its own curve, and a grade needs a profile. The carts are only partly "
            "charged, and an int8 model reads them."
        ),
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        show_edge=False,
        collapse_padding=True,
    )
    for index, heading in enumerate(HEADINGS):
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
        return Text("unknown")
    grade = result["grade"]
    chance = min(result["probabilities"][grade], 0.99)  # rounding must not make it a certainty
    return Text(f"{grade} {chance:.0%}", GRADE_STYLES.get(grade, ""))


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
