"""HTML pages as a browser parses them, and made-up batteries to put on them."""

from collections import defaultdict
from html.parser import HTMLParser

import numpy as np

from cellgauge.results import CapacityResult, TrajectoryResult
from cellgauge.units import DAY_S
from cellgauge.views.fleet.member import Member
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.standing import Standing

NOW_S = 1_778_803_200.0  # 15 May 2026
RATED = {"nominal_ah": 100.0, "v_min": 2.5, "v_max": 3.65}


class Page(HTMLParser):
    def __init__(self, source):
        """From a path, or from the text itself."""
        super().__init__()
        self.tags, self.links, self.charts, self.ids = set(), [], [], []
        self._texts, self._section = defaultdict(str), None
        self._all = ""
        self.feed(source if isinstance(source, str) else source.read_text(encoding="utf-8"))

    @property
    def text(self):
        return " ".join(self._all.split())

    def section(self, name):
        """The text of the section with this id."""
        return " ".join(self._texts[name].split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "srcset", "href")]
        self.charts += [value for key, value in attributes if key == "alt"]
        self.ids += [value for key, value in attributes if key == "id"]
        if tag == "section":
            self._section = dict(attributes).get("id")
        if tag in ("td", "th", "dd", "small", "p"):
            self.handle_data(" ")

    def handle_data(self, data):
        self._all += data
        self._texts[self._section] += data


def capacity(health, cycles=100.0, half_band=0.008, time_s=NOW_S, **fields):
    ah = {"low_ah": health - half_band, "capacity_ah": health, "high_ah": health + half_band}
    fields = {"method": "counted_discharge", "nominal_ah": 100.0} | fields
    fields |= {key: 100 * share for key, share in ah.items()}
    return CapacityResult(
        time_s=time_s, status="ok", after="discharge", estimates=[], cycles=cycles, **fields
    )


def forecast(cycles=100.0, left=(50.0, 100.0, 200.0), dates=(None, None, None), **fields):
    """At one cycle a day."""
    for keys, values in (
        (("eol_low", "eol_cycle", "eol_high"), [cycles + more for more in left]),
        (("remaining_days_low", "remaining_days", "remaining_days_high"), left),
        (("eol_date_low", "eol_date", "eol_date_high"), dates),
    ):
        fields = dict(zip(keys, values, strict=True)) | fields
    fields = {"method": "history", "past_eol": False} | fields
    return TrajectoryResult(time_s=NOW_S, status="ok", cycles=cycles, **fields)


def fading(cycles, health, days_per_cycle=1.0, **fields):
    """The capacity results of a life that ends now."""
    times_s = NOW_S - DAY_S * days_per_cycle * (cycles[-1] - np.asarray(cycles, float))
    rows = zip(health, cycles, times_s, strict=True)
    return [capacity(share, age, time_s=time_s, **fields) for share, age, time_s in rows]


def member(name, *results, **ratings):
    standing, history = Standing(name, ratings=RATED | ratings), PlottedHistory()
    for result in results:
        standing.add(message := result.model_dump())
        history.add(message)
    return Member.of(name, standing, history)
