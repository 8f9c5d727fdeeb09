"""Keeps the history of the cells, fits it when enough is new, and says what it found."""

from collections.abc import Mapping

import numpy as np
from pydantic import Field

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Discharge, Spells, Sweep, Totals
from cellgauge.health.alerts import AlertState, Finding
from cellgauge.health.capacity.tracker import CapacityTracker
from cellgauge.health.cells import alerts
from cellgauge.health.cells.alerts import DIVERGING, DRIFT, SELF_DISCHARGE, FaultyCell
from cellgauge.health.cells.balance import CELL_IMBALANCE, WEAK_CELL, Balance
from cellgauge.health.cells.course import Course
from cellgauge.health.cells.curve import DepthCurve, typical
from cellgauge.health.cells.fit import CellFit, fit
from cellgauge.health.cells.history import History
from cellgauge.health.cells.rest import Rest
from cellgauge.health.cells.symptoms import Symptom, Symptoms
from cellgauge.health.sensor.state import DEAD_BAND
from cellgauge.health.state import State
from cellgauge.results import CapacityResult, Result, UsageResult
from cellgauge.units import DAY_S

Findings = dict[str, Finding | None]
"""For each code that could be judged: None where all is well."""

FEWEST_FIT_ROWS = 3
DUE_GROWTH = 0.25  # of the history's age: a young one is fitted sooner than daily
EMPTY_DEPTH = 0.9
LOWEST, HIGHEST = 1, 2  # the two columns of a pack that sends only those


class CellsState(State):
    history: History = Field(default_factory=History)
    extremes_only: bool = False
    due_s: float | None = None
    suspects: dict[str, list[int]] = Field(default_factory=dict)
    """The cells that the last fit suspected, by the alert's code."""
    balance: Balance = Field(default_factory=Balance)
    rest: Rest = Field(default_factory=Rest)
    leak_per_month: float | None = None
    """The loss of the cell that leaks most, while there is one."""

    @property
    def self_discharge(self) -> float | None:
        """The share of its capacity that the battery loses a month.

        A string loses as its worst cell.
        """
        known = [each for each in (self.rest.per_month, self.leak_per_month) if each is not None]
        return max(known, default=None)


class CellsTracker:
    def __init__(
        self, ratings: Ratings, state: CellsState, published: AlertState, capacity: CapacityTracker
    ) -> None:
        """`published` and `capacity` are only read."""
        self._ratings, self._state = ratings, state
        self._published, self._capacity = published, capacity

    @property
    def course(self) -> Course | None:
        if (usual_v := self._state.history.usual_v) is None:
            return None
        fitted = self._fit(self._curve(usual_v))
        return Course.of(fitted) if fitted else None

    def update(self, sweep: Sweep) -> Findings:
        state = self._state
        if (curve := self._remember(sweep.gauge.spells)) is None:
            return {}
        due = state.due_s is None or sweep.end_s >= state.due_s
        found = self._review(curve, sweep.end_s) if due else {}
        if isinstance(sweep, Discharge) and (cells_v := sweep.gauge.cells_v) is not None:
            lowest = int(np.nanargmin(cells_v))
            if curve.depth(cells_v[lowest] - sweep.gauge.last.drop_v / 2) > EMPTY_DEPTH:
                state.balance.limiting_cell = lowest + 1
        return found

    def watch(self, day: Totals) -> Findings:
        state, ratings = self._state, self._ratings
        curve, usual_v = self._remember(day.spells), state.history.usual_v
        if state.rest.add(day.mark):
            state.rest.measure(curve or self._curve(day.mark.voltage_v), ratings.nominal_ah)
        if usual_v is None:  # with cell voltages, a loss that all share is a load
            active = SELF_DISCHARGE in self._published.active
            return {SELF_DISCHARGE: state.rest.finding(ratings, active)}
        return self._review(curve, day.time_s) if curve else {}

    def fill(self, results: list[Result]) -> list[Result]:
        """Adds what is known of the cells to the capacity and usage results."""
        for result in results:
            if isinstance(result, CapacityResult):
                self._state.balance.fill(result)
            elif isinstance(result, UsageResult):
                result.self_discharge_per_month = self._state.self_discharge
        return results

    def one_cause(self, messages: Mapping[str, str | None]) -> Mapping[str, str | None]:
        """Drops the dead band's alert beside that for self-discharge, which names both causes."""
        leak = messages.get(SELF_DISCHARGE, self._published.active.get(SELF_DISCHARGE))
        return {**messages, DEAD_BAND: None} if leak and not self._state.history.rows else messages

    def _curve(self, usual_v: float) -> DepthCurve:
        cell = self._capacity.fitted_cell
        return DepthCurve.of(*cell) if cell else typical(self._ratings, usual_v)

    def _remember(self, spells: Spells) -> DepthCurve | None:
        """Adds the spells to the history.

        Returns the curve that placed them, or None with no spells.
        """
        state = self._state
        if not len(spells.table):
            return None
        if spells.extremes_only != state.extremes_only:
            state.history, state.extremes_only = History(), spells.extremes_only
        curve = self._curve(state.history.usual_v or float(np.median(spells.table["voltage_v"])))
        state.history.add(spells, curve, self._ratings.nominal_ah)
        return curve

    def _fit(self, curve: DepthCurve) -> CellFit | None:
        table = self._state.history.table(curve)
        if len(table.rows) < FEWEST_FIT_ROWS:
            return None
        return fit(table, curve, self._state.extremes_only)

    def _review(self, curve: DepthCurve, time_s: float) -> Findings:
        """A cell whose cause is known is left out of the vaguer alerts."""
        state = self._state
        if (fitted := self._fit(curve)) is None:
            return {}
        state.due_s, symptoms = time_s + DUE_GROWTH * fitted.days * DAY_S, Symptoms(fitted)
        found = state.balance.review(fitted, set(self._published.active))
        leaks = self._faulty_cells(SELF_DISCHARGE, [symptoms.leak(self._named(SELF_DISCHARGE))], [])
        state.leak_per_month = leaks[0].size if leaks else None
        explained = [faulty.cell for faulty in leaks]
        if (unbalanced := found.get(CELL_IMBALANCE)) and (unbalanced.cells or [LOWEST])[
            0
        ] in explained:
            found[CELL_IMBALANCE] = None  # balancing is no cure
        if weak := found.get(WEAK_CELL):
            explained += weak.cells or [LOWEST]
        faulty_by_code = {
            SELF_DISCHARGE: leaks,
            DIVERGING: self._faulty_cells(DIVERGING, symptoms.divergences(), explained),
            DRIFT: []
            if state.extremes_only
            else self._faulty_cells(DRIFT, symptoms.drifts(), explained),
        }
        for code, each in faulty_by_code.items():
            found[code] = alerts.finding(code, each, self._ratings.nominal_ah, state.extremes_only)
        return found

    def _named(self, code: str) -> list[int]:
        if self._state.extremes_only:
            return [LOWEST] if code in self._published.active else []
        return self._published.cells(code)

    def _faulty_cells(
        self, code: str, symptoms: list[Symptom], explained: list[int]
    ) -> list[FaultyCell]:
        state = self._state
        suspected, state.suspects[code] = state.suspects.get(code, []), alerts.suspects(symptoms)
        excused = [*explained, HIGHEST] if state.extremes_only else explained
        return alerts.faulty_cells(symptoms, self._named(code), suspected, excused)
