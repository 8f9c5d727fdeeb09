"""Batteries in service, simulated or measured, through the monitor."""

from dataclasses import dataclass

import pandas as pd

from cellgauge.config.battery import Ratings
from cellgauge.samples import Samples
from cellgauge.sources.logs import read_log
from cellgauge.views.summary.standing import Standing
from cellgauge.views.summary.verdict import judge
from tests.support.bench import changed, results


@dataclass
class Told:
    """All that the agent said of one battery."""

    results: list
    ratings: Ratings

    @classmethod
    def of(cls, samples, ratings, bundle=None):
        return cls(results(samples, ratings=ratings, bundle=bundle), ratings)

    @property
    def capacities(self):
        return [result for result in self.results if result.kind == "capacity"]

    @property
    def known(self):
        return [result for result in self.capacities if result.status == "ok"]

    @property
    def last(self):
        return self.capacities[-1]

    @property
    def alerts(self):
        """The first message of each that was ever raised."""
        raised = [r for r in reversed(self.results) if r.kind == "alert" and r.active]
        return {alert.code: alert.message for alert in raised}

    @property
    def verdicts(self):
        standing, levels = Standing("b", ratings=self.ratings.model_dump()), []
        for result in self.results:
            standing.add(result.model_dump())
            levels.append(judge(standing).level)
        return levels

    def all_hold(self, capacity_ah):
        return bool(self.known) and all(holds(result, capacity_ah) for result in self.known)


def holds(result, capacity_ah):
    return result.low_ah <= capacity_ah <= result.high_ah


def half_band(result):
    """In points of nominal."""
    return 50 * (result.high_ah - result.low_ah) / result.nominal_ah


def simulate(scenario, days):
    recording = scenario.run(days)
    return Told.of(recording.samples, recording.ratings), recording.truth


def measured(data, name, *cells, **ratings):
    """The cells' files, joined a day apart."""
    folder, parts = data / "logs" / name, []
    for cell in cells:
        log = read_log(folder / f"{cell}.parquet")
        start_s = parts[-1].time_s[-1] + 86400 if parts else 0.0
        parts.append(changed(log, time_s=log.time_s - log.time_s[0] + start_s))
    row = pd.read_csv(folder / "cells.csv").set_index("cell").loc[cells[0]]
    given = {key: row[key] for key in ("nominal_ah", "v_min", "v_max", "series") if key in row}
    return Told.of(Samples.join(parts), Ratings(**given | ratings))
