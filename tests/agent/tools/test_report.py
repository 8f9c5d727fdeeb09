"""The page, and the curves on it."""

from html.parser import HTMLParser

import numpy as np
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.samples import Samples
from cellgauge.tools.report import write_stored_report
from cellgauge.tools.report.curves import pick_charges
from cellgauge.views.html.charge_curves import incremental_capacity
from tests.support.bench import changed
from tests.support.commands import RATED, run
from tests.support.site import HOSTILE, life, write_log
from tests.support.telemetry import RATINGS


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.charts, self.text = set(), [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "srcset", "href")]
        self.charts += [value for key, value in attributes if key == "alt"]

    def handle_data(self, data):
        self.text += data


def test_a_stored_pack_gets_a_self_contained_page_with_its_cells(site, tmp_path):
    path = tmp_path / "pack.html"
    verdict = write_stored_report(site.parent / "state", "pack", path, note="Simulated.")
    page = Page(path)
    assert all(link.startswith("data:image/svg+xml;") for link in page.links)
    assert {"Charge curves", "Incremental capacity, dQ/dV", "Cell spread"} <= set(page.charts)
    assert {"Capacity history and forecast", "Constant-current share, R_t"} <= set(page.charts)
    for words in ("Simulated.", verdict.headline, "Cell 2 ended", "1,852 samples", "counted from"):
        assert words in page.text


def test_a_log_gets_the_verdict_of_analyze_and_its_name_stays_text(tmp_path):
    log, path = write_log(tmp_path / "<i>.csv", life(25)), tmp_path / "page.html"
    assert run("report", log, *RATED, "--battery", HOSTILE, "-o", path).status == 0
    page = Page(path)
    assert HOSTILE in page.text and "<i>.csv" in page.text
    assert not page.tags & {"script", "i"}
    assert run("analyze", log, *RATED).out.splitlines()[1] in page.text


def test_a_log_with_no_charge_gets_a_page_that_says_so(tmp_path):
    log = write_log(tmp_path / "idle.csv", Samples.of([0, 1, 2], [3.7] * 3, [0] * 3))
    assert run("report", log, "-o", tmp_path / "page.html").status == 0
    page = Page(tmp_path / "page.html")
    assert "Health unknown" in page.text and "No charge was found" in page.text
    assert not page.charts


def test_a_refusal_writes_nothing(site, tmp_path):
    log, page = write_log(tmp_path / "b.csv", life(1)), tmp_path / "page.html"
    for arguments, words in [
        (("-o", page), "give a log, or --battery"),
        ((log, "-o", log), "is an input"),
        (("--battery", "nobody", "-c", site, "-o", page), "no battery 'nobody'"),
        (("--battery", "good", "-c", site, "-o", page, *RATED), "only be given with a log"),
    ]:
        outcome = run("report", *arguments)
        assert outcome.status == 2 and words in outcome.err
    assert list(tmp_path.iterdir()) == [log]


def test_the_charges_shown_span_the_whole_life():
    samples = life(150)
    charges = pick_charges([samples], Ratings(**RATINGS))
    shares = [charge.end_s / samples.time_s[-1] for charge in charges]
    assert shares == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=0.08)


def test_dq_dv_is_the_inverse_of_the_curves_slope():
    time_s = np.arange(0.0, 7201, 10)
    voltage_v = np.interp(time_s / 3600, [0, 1.5, 2], [3.3, 3.6, 4.1])  # at 1 A, hours are Ah
    samples = Samples.of(time_s, voltage_v, np.ones(len(time_s)))
    (charge,) = pick_charges([samples], Ratings(**RATINGS))
    ah_per_v = np.interp([3.33, 3.45, 3.9, 4.08], *incremental_capacity(charge))
    assert ah_per_v == pytest.approx([5, 5, 1, 1], rel=0.03)


def test_a_used_battery_with_a_date_gets_years_from_one_cycle(tmp_path):
    samples = life(2)
    log = write_log(tmp_path / "used.csv", changed(samples, time_s=samples.time_s + 1.79e9))
    dates = ("--in-service", "2021-06-30", "--warranty-until", "2031-06-30")
    assert run("report", log, *RATED, *dates, "-o", tmp_path / "page.html").status == 0
    page = Page(tmp_path / "page.html")
    assert "more years (likely" in page.text
    assert "That rests on the date it entered service" in page.text
    assert "that it is above 80% on 2031-06-30" in page.text
