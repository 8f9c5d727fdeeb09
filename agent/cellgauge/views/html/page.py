"""Material in, HTML out."""

import time
from dataclasses import dataclass, field

from jinja2 import Environment, PackageLoader, StrictUndefined

from cellgauge.common.text import printable
from cellgauge.features.phases import Charge
from cellgauge.version import __version__
from cellgauge.views import words
from cellgauge.views.html.charts import capacity_chart, detail_charts
from cellgauge.views.summary import evidence
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.quality import describe_ratings
from cellgauge.views.summary.standing import NOTICES, Standing
from cellgauge.views.summary.verdict import judge


@dataclass(frozen=True)
class Material:
    standing: Standing
    history: PlottedHistory
    charges: list[Charge]
    source: str
    quality: list[str]
    model: str | None
    inferred: list[str] = field(default_factory=list)
    note: str | None = None


def render(material: Material) -> str:
    standing, history = material.standing, material.history
    charge = standing.latest.get("charge")
    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["sentence"] = words.sentence
    return templates.get_template("page.html").render(
        material=material,
        battery=standing.battery,
        ratings=describe_ratings(standing.ratings),
        verdict=judge(standing),
        facts=evidence.facts(standing, history),
        events=[alert["message"] for code, alert in standing.alerts.items() if code in NOTICES],
        capacity=capacity_chart(standing, history),
        charts=detail_charts(standing, history, material.charges),
        last_charge=charge and evidence.describe_charge(charge),
        step_headings=evidence.STEP_HEADINGS,
        steps=charge and evidence.step_rows(charge),
        written=words.moment(time.time()),
        version=__version__,
    )
