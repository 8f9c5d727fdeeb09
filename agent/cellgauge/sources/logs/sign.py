"""Which way a log's current is positive.

The witnesses are the state column, else the charge counters, else the voltage, which rises
under a steady charge. The voltage alone overrules only a cycler, and only in both directions.
"""

import re
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from cellgauge.samples import Floats
from cellgauge.sources.logs.columns import Columns
from cellgauge.sources.logs.headings import Role, key
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.table import Block

WITNESSES = (Role.STATE, Role.CHARGE_COUNTER, Role.DISCHARGE_COUNTER)
ENOUGH_ROWS = 20
CLEAR_MAJORITY = 0.9
IDLE_SHARE = 0.02  # of the largest current
STEADY_SHARE = 0.02  # of the current, from row to row
TELLING_SHARE = 0.03  # of the voltage, over a stretch of steady current
VOLTAGE_WITNESS_ROWS = 50_000

_DISCHARGE = re.compile(
    r"^d$|disch|dchg|dchrg|^d(cc|cv|cp|cr|rate)|^(cc|cv|cccv|cp|cr|rate)dc?$|放电"
)
_CHARGE = re.compile(r"^c$|charg|chg|chrg|^c(cc|cv|cp|rate)$|^(cc|cv|cp|rate)c$|充电")
_REST = re.compile(r"^r$|rest|pause|idle|notcharg|搁置|静置")


class Sign(Enum):
    AS_WRITTEN = auto()
    REVERSED = auto()
    UNSIGNED = auto()


class Directions:
    """Row by row, what the file says: 1 on charge, -1 on discharge, 0 at rest."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self._last = 0.0
        self._counts = np.full((2, 1), np.nan)

    def stated(self, block: Block, length: int) -> Floats:
        """NaN where a row does not say."""
        said = np.full(length, np.nan)
        if (states := self.columns.cells(block, Role.STATE)) is not None:
            said = np.array([_direction(state) for state in states.tolist()])
        counters = [self.columns.values(block, role) for role in WITNESSES[1:]]
        if all(counter is not None for counter in counters):
            counts = np.hstack([self._counts, abs(np.array(counters))])
            self._counts = counts[:, -1:]
            charged, discharged = np.diff(counts) > 0
            counted = np.where(charged == discharged, np.nan, np.where(charged, 1.0, -1.0))
            said = np.where(np.isnan(said), counted, said)
        return said

    def held(self, block: Block, length: int) -> Floats:
        """A row that does not say, such as Maccor's last of a step, goes on as before."""
        said = np.r_[self._last, self.stated(block, length)]
        said = said[np.maximum.accumulate(np.where(np.isnan(said), 0, np.arange(len(said))))]
        self._last = said[-1]
        return said[1:]


def find_sign(columns: Columns, notes: Notes) -> Sign:
    if flag := columns.options.current_sign:
        return Sign.REVERSED if flag == "discharge-positive" else Sign.AS_WRITTEN
    said, seen = _hear_witnesses(columns)
    (charge_up, charge_down), (discharge_up, discharge_down) = said
    (rises_up, rises_down), (falls_up, falls_down) = seen
    # A BMS may say "charge enabled" all day long, so the voltage must not object.
    is_reversed = _most(charge_down, charge_up) and rises_down >= falls_down
    if is_reversed and discharge_up >= discharge_down:
        notes.say("current was negative on charge, as the file's steps show, and was reversed")
        return Sign.REVERSED
    if _most(discharge_up, discharge_down) and (falls_up or charge_up or not rises_up):
        notes.say(
            "current was positive on discharge, as the file's steps show, and was negated there"
        )
        return Sign.UNSIGNED
    if said.any():
        return Sign.AS_WRITTEN
    if _most(rises_down + falls_up, rises_up + falls_down):
        if columns.layout.vendor.is_cycler and rises_down and falls_up:
            notes.say("current was reversed, as the voltage shows (see --current-sign)")
            return Sign.REVERSED
        notes.say("current looks reversed; if it is, give --current-sign discharge-positive")
    elif falls_up > rises_up / 2 and not rises_down + falls_down:
        notes.say("current looks unsigned, so discharge counts as charge: export a state column")
    return Sign.AS_WRITTEN


def _most(these: float, others: float) -> bool:
    return these > CLEAR_MAJORITY * (these + others)


def _hear_witnesses(columns: Columns) -> tuple[Floats, Floats]:
    """Rows by direction and by sign of the current: as the file says, and as the voltage does."""
    said, seen = np.zeros((2, 2)), np.zeros((2, 2))
    directions, rows = Directions(columns), 0
    for block in columns.blocks([Role.VOLTAGE, Role.CURRENT, *WITNESSES], Notes()):
        current_a, voltage_v = (
            columns.values(block, Role.CURRENT),
            columns.values(block, Role.VOLTAGE),
        )
        if current_a is None or voltage_v is None:
            break
        current_a = np.nan_to_num(current_a)
        current_a[abs(current_a) < IDLE_SHARE * np.quantile(abs(current_a), 0.99)] = 0
        said += _agreement(directions.stated(block, len(current_a)), current_a)
        seen += _agreement(_voltage_trend(voltage_v, current_a), current_a)
        rows += len(current_a)
        is_signed = said[:, 1].max() >= ENOUGH_ROWS
        if is_signed or said[:, 0].min() >= ENOUGH_ROWS:
            break
        if rows >= VOLTAGE_WITNESS_ROWS and not said.any() and not columns.layout.vendor.is_cycler:
            break
        if not said.any() and seen.sum(axis=0).min() >= ENOUGH_ROWS:
            break
    return said, seen


def _agreement(directions: Floats, current_a: Floats) -> Floats:
    signs = np.sign(current_a)
    return np.array([[np.sum((directions == d) & (signs == s)) for s in (1, -1)] for d in (1, -1)])


def _voltage_trend(voltage_v: Floats, current_a: Floats) -> Floats:
    """1 or -1 on each stretch of steady current over which the voltage clearly rises or falls."""
    changes = abs(np.diff(current_a)) > STEADY_SHARE * abs(current_a[1:])
    starts = np.flatnonzero(np.r_[True, changes])
    lengths = np.diff(np.r_[starts, len(current_a)])
    first_v, last_v = voltage_v[starts], voltage_v[starts + lengths - 1]
    is_telling = (abs(last_v - first_v) > TELLING_SHARE * abs(first_v)) & (lengths > 4)
    return np.repeat(np.where(is_telling, np.sign(last_v - first_v), 0), lengths)


@lru_cache(maxsize=256)
def _direction(state: object) -> float:
    word = key(str(state))
    meanings = ((_REST, 0.0), (_DISCHARGE, -1.0), (_CHARGE, 1.0))
    return next((direction for words, direction in meanings if words.search(word)), np.nan)
