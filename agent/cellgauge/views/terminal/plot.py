"""A battery's capacity history and forecast, in characters that any terminal has."""

from itertools import pairwise

from rich.text import Text

from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.life import timeline
from cellgauge.views.summary.standing import Standing
from cellgauge.views.words import figure

ROWS = 10
FILL_STEPS = 8
AXIS_WIDTH = 8
LEAST_PLOT_SPAN = 0.04  # of the capacity, so that noise does not fill the plot
ESTIMATE_MARK, FORECAST, BAND, LIMIT = ("*", "cyan"), ("o", "yellow"), (".", "dim"), ("-", "red")


def capacity_plot(standing: Standing, history: PlottedHistory, width: int) -> list[Text]:
    """Nothing, with fewer than two capacities."""
    line = timeline(standing, history).near()
    past = [
        (at, point.capacity_ah) for at, point in zip(line.past, history.capacities, strict=True)
    ]
    if len(set(line.past)) < 2:
        return []
    ahead = line.ahead
    nominal_ah = standing.latest.get("capacity", {}).get("nominal_ah")
    limit = [standing.eol_soh * nominal_ah] if nominal_ah else []
    canvas = _Canvas(
        line.past + [point.place for point in ahead],
        [ah for _, ah in past] + [point.capacity_ah for point in ahead] + limit,
        max(min(width, 120) - AXIS_WIDTH - 3, 20),
    )
    for limit_ah in limit:
        canvas.rule(limit_ah, LIMIT)
    for key, mark in (("low_ah", BAND), ("high_ah", BAND), ("capacity_ah", FORECAST)):
        canvas.draw(_filled_in([(point.place, getattr(point, key)) for point in ahead]), mark)
    canvas.draw(past, ESTIMATE_MARK)

    def label(ah: float) -> str:
        return f"{ah / nominal_ah:.1%}" if nominal_ah else figure(ah, 4)

    subject, axis = (
        "Health" if nominal_ah else "Capacity in Ah",
        "date" if line.in_years else "cycle",
    )
    lines = [Text(f"{subject} by {axis}", "bold")]
    for number, row in enumerate(canvas.rows):
        tick = label(canvas.value_at(number)) if number % 3 == 0 else ""
        lines.append(Text.assemble(f"{tick:>{AXIS_WIDTH}} |", *row))
        lines[-1].rstrip()
    first, last = (
        f"{int(at)}-{int(at % 1 * 12) + 1:02}" if line.in_years else f"{at:,.0f}"
        for at in (canvas.left, canvas.right)
    )
    margin = " " * (AXIS_WIDTH + 1)
    key_to_marks = [ESTIMATE_MARK, " estimated"]
    key_to_marks += ["  ", FORECAST, " forecast  ", BAND, " its 90% band"] if ahead else []
    key_to_marks += ["  ", LIMIT, " end of life"] if limit else []
    return [
        *lines,
        Text(f"{margin}+{'-' * canvas.columns}"),
        Text(f"{margin} {first}{last:>{canvas.columns - len(first)}}"),
        Text.assemble(margin, " ", *key_to_marks),  # type: ignore[arg-type]
    ]


def _filled_in(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """With points on the straight line between each two, so that no column is skipped."""
    return [
        (x + (next_x - x) * step / FILL_STEPS, y + (next_y - y) * step / FILL_STEPS)
        for (x, y), (next_x, next_y) in pairwise(points)
        for step in range(FILL_STEPS)
    ]


class _Canvas:
    def __init__(self, xs: list[float], ys: list[float], columns: int) -> None:
        self.left, self.right, self.columns = min(xs), max(xs), columns
        self._top = max(ys)
        self._span = max(self._top - min(ys), LEAST_PLOT_SPAN * abs(self._top), 1e-12)
        self.rows = [[(" ", "")] * columns for _ in range(ROWS)]

    def value_at(self, row: int) -> float:
        return self._top - self._span * row / (ROWS - 1)

    def rule(self, y: float, mark: tuple[str, str]) -> None:
        self.rows[self._row(y)] = [mark] * self.columns

    def draw(self, points: list[tuple[float, float]], mark: tuple[str, str]) -> None:
        """One mark a column, at the median of the points that fall in it."""
        by_column: dict[int, list[float]] = {}
        for x, y in points:
            column = round((x - self.left) / (self.right - self.left) * (self.columns - 1))
            by_column.setdefault(column, []).append(y)
        for column, ys in by_column.items():
            if 0 <= (row := self._row(sorted(ys)[len(ys) // 2])) < ROWS:
                self.rows[row][column] = mark

    def _row(self, y: float) -> int:
        return round(min(max((self._top - y) / self._span, -1), 2) * (ROWS - 1))
