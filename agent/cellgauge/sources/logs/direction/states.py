"""Which way the current flows, as a file itself says: by a state column, counters or headings."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellgauge.direction import IDLE_SHARE, SURE_WEIGHT
from cellgauge.samples import Floats
from cellgauge.sources.logs.carry import Carry
from cellgauge.sources.logs.fields.columns import Columns
from cellgauge.sources.logs.fields.headings import Role, key
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.tables.table import Block
from cellgauge.sources.vocabulary import words_of

DIRECTION_ROLES = (Role.STATE, Role.CHARGE_COUNTER, Role.DISCHARGE_COUNTER)
HABIT_WEIGHT = SURE_WEIGHT / 3  # the weight of what decides only where the readings do not
CLEAR_MAJORITY = 0.9
ENOUGH_ROWS = 20
PATIENCE_ROWS = 50_000  # after so many rows that say nothing, the columns are ignored

_DISCHARGE = re.compile(
    r"^d$|disch|dchg|dchrg|^d(cc|cv|cp|cr|rate)|^(cc|cv|cccv|cp|cr|rate)dc?$|放电"
)
_CHARGE = re.compile(r"^c$|charg|chg|chrg|^c(cc|cv|cp|rate)$|^(cc|cv|cp|rate)c$|充电")
_REST = re.compile(r"^r$|rest|pause|idle|notcharg|搁置|静置")


class Statement(NamedTuple):
    weight: float = 0.0
    """Above 0 if it says that the current is positive on charge."""
    by: str = ""
    signs_each_row: bool = False
    """The current is positive both ways, and the file says which is which."""


def statement_of(columns: Columns) -> Statement:
    """A BMS may say "charge enabled" all day long, so one state alone counts for little."""
    vendor, said = columns.layout.vendor, _count_stated_rows(columns)
    (charge_up, charge_down), (discharge_up, discharge_down) = said
    is_trusted = vendor.is_cycler or said.any(axis=1).all()
    if charge_up > charge_down and discharge_up > CLEAR_MAJORITY * said[1].sum():
        return Statement(signs_each_row=True)
    if said.any():
        side = np.sign(charge_up + discharge_down - charge_down - discharge_up)
        return Statement(side * (SURE_WEIGHT if is_trusted else HABIT_WEIGHT), "the file's steps")
    if habit := {"charge-positive": HABIT_WEIGHT, "discharge-positive": -HABIT_WEIGHT}.get(
        vendor.sign or ""
    ):
        return Statement(habit, f"the habit of {vendor.name}")
    words = words_of(columns.layout.columns[Role.CURRENT].heading)
    return Statement(HABIT_WEIGHT * (("charge" in words) - ("discharge" in words)), "its heading")


class Directions:
    """Row by row, what the file says: 1 on charge, -1 on discharge, 0 at rest."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self._carry = Carry(0.0)
        self._counts = np.full((2, 1), np.nan)

    def stated(self, block: Block, length: int) -> Floats:
        """NaN where a row does not say."""
        said = np.full(length, np.nan)
        if (states := self.columns.cells(block, Role.STATE)) is not None:
            said = np.array([_direction(state) for state in states.tolist()])
        counters = [self.columns.values(block, role) for role in DIRECTION_ROLES[1:]]
        if all(counter is not None for counter in counters):
            counts = np.hstack([self._counts, abs(np.array(counters))])
            self._counts = counts[:, -1:]
            charged, discharged = np.diff(counts) > 0
            counted = np.where(charged == discharged, np.nan, np.where(charged, 1.0, -1.0))
            said = np.where(np.isnan(said), counted, said)
        return said

    def held(self, block: Block, length: int) -> Floats:
        """A row that does not say, such as Maccor's last of a step, goes on as before."""
        return self._carry(self.stated(block, length))


def _count_stated_rows(columns: Columns) -> Floats:
    """Those said to charge and to discharge, each by positive and negative current."""
    said, rows = np.zeros((2, 2)), 0
    if columns.layout.columns.keys().isdisjoint(DIRECTION_ROLES):
        return said
    directions = Directions(columns)
    for block in columns.blocks([Role.CURRENT, *DIRECTION_ROLES], Notes()):
        if (current_a := columns.values(block, Role.CURRENT)) is None:
            break
        current_a = np.nan_to_num(current_a)
        current_a[abs(current_a) < IDLE_SHARE * np.quantile(abs(current_a), 0.99)] = 0
        stated = directions.stated(block, len(current_a))
        for counts, direction in zip(said, (1, -1), strict=True):
            flowing_a = current_a[stated == direction]
            counts += [np.sum(flowing_a > 0), np.sum(flowing_a < 0)]
        rows += len(current_a)
        is_signed = said[:, 1].max() >= ENOUGH_ROWS
        if is_signed or said[:, 0].min() >= ENOUGH_ROWS:
            break
        if rows >= PATIENCE_ROWS and not said.any() and not columns.layout.vendor.is_cycler:
            break
    return said


@lru_cache(maxsize=256)
def _direction(state: object) -> float:
    word = key(str(state))
    meanings = ((_REST, 0.0), (_DISCHARGE, -1.0), (_CHARGE, 1.0))
    return next((direction for words, direction in meanings if words.search(word)), np.nan)
