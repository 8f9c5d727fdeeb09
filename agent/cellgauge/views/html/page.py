"""The page about one battery: PageData in, HTML out."""

import time
from dataclasses import dataclass, field

from cellgauge.features.phases import Charge
from cellgauge.health.capacity.state import CapacityState
from cellgauge.health.cells.course import Course
from cellgauge.units import is_unix
from cellgauge.views.html.ageing_charts import causes_chart, curves_chart
from cellgauge.views.html.cell_charts import cell_charts
from cellgauge.views.html.cell_course import course_charts
from cellgauge.views.html.charts import detail_charts, spread_chart
from cellgauge.views.html.drawing import Chart
from cellgauge.views.html.in_service import Temperatures, delivered_chart
from cellgauge.views.html.templates import fill
from cellgauge.views.html.timelines import capacity_charts
from cellgauge.views.summary import evidence, logbook, record, sensors
from cellgauge.views.summary.answers import answers
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.quality import describe_ratings
from cellgauge.views.summary.record import Record
from cellgauge.views.summary.standing import NOTICES, Message, Standing
from cellgauge.views.summary.verdict import cautions, judge
from cellgauge.views.words import day


@dataclass(frozen=True)
class PageData:
    standing: Standing
    history: PlottedHistory
    charges: list[Charge]
    source: str
    quality: list[str]
    model: str | None
    inferred: list[str] = field(default_factory=list)
    note: str | None = None
    memory: CapacityState | None = None
    """The monitor's memory, with its checks of the sensor."""
    cell_course: Course | None = None
    temperatures: Temperatures = field(default_factory=Temperatures)
    logbook: list[Message] = field(default_factory=list)
    record: Record | None = None
    digest: str | None = None
    """The checksum of the log that a test record was made from."""


def render(material: PageData) -> str:
    standing, history, memory = material.standing, material.history, material.memory
    charge, capacity = standing.estimate("charge"), standing.latest.get("capacity")
    last_run = material.temperatures.describe_last_run(history)
    return fill(
        "page.html",
        material=material,
        kind="Battery test record" if material.record else "Battery report",
        battery=standing.battery,
        ratings=describe_ratings(standing.ratings),
        as_of=capacity and is_unix(capacity["time_s"]) and day(capacity["time_s"]),
        verdict=judge(standing),
        answers=answers(standing),
        cautions=cautions(standing, time.time()),
        record=material.record and record.facts(material.record, standing, last_run),
        capacity=capacity_charts(standing, history),
        causes=_drawn(causes_chart(standing), curves_chart(standing, history)),
        cells=_drawn(
            *course_charts(material.cell_course, standing),
            *cell_charts(standing),
            spread_chart(history),
        ),
        facts=evidence.facts(standing, history),
        events=[alert["message"] for code, alert in standing.alerts.items() if code in NOTICES],
        logbook=logbook.facts(material.logbook),
        sensors=sensors.facts(standing, history, memory.sensor if memory else None),
        details=_drawn(
            delivered_chart(history, material.temperatures),
            *detail_charts(history, material.charges),
        ),
        last_charge=charge and evidence.describe_charge(charge),
        step_headings=evidence.STEP_HEADINGS,
        steps=charge and history.charges_are_steady and evidence.step_rows(charge),
    )


def _drawn(*charts: Chart | None) -> list[Chart]:
    return [chart for chart in charts if chart and chart.image]
