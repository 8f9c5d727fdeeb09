"""All that the capacity remembers of a battery. Its size is bounded, whatever the age."""

import math
from typing import Any, Literal

from pydantic import Field, model_validator

from cellgauge.health.capacity import migration
from cellgauge.health.capacity.bms import BmsCheck
from cellgauge.health.capacity.counting.counter import Anchor
from cellgauge.health.capacity.counting.swing import Swing
from cellgauge.health.capacity.episodes import Episode
from cellgauge.health.capacity.fusion import FusionState, rescaled
from cellgauge.health.capacity.learnt import Learnt
from cellgauge.health.capacity.model.cell_state import CellState
from cellgauge.health.capacity.model.schedule import Schedule
from cellgauge.health.capacity.trained import TrainedState
from cellgauge.health.observation import CapacityReading
from cellgauge.health.sensor import SensorState
from cellgauge.health.state import State
from cellgauge.results.capacity import Basis
from cellgauge.units import ROOM_CELSIUS

FRESH_CYCLES = 1.5
WIDEST_GUESS_SD, WIDEST_KNOWN_SD = 0.1, 0.14  # of nominal
INFORMATIVE_REACH = 0.45


class Life(State):
    """What belongs to one battery, and is set aside when another may have taken its place."""

    fusion: FusionState = FusionState()
    since_s: float | None = None
    """When the history in `fusion` began."""
    readings: int = 0
    """How many sweeps that history has taken."""
    watched_cycles: float = 0.0
    """The cycles since the first of those sweeps."""
    basis: Basis | None = None
    guessed: bool = True
    """Whether nothing has measured the level."""
    claims: dict[str, str] = Field(default_factory=dict)
    """The claims that the history has taken: what was said, by basis."""
    charge_cycles: float = 0.0
    discharge_cycles: float = 0.0
    replacements: int = 0
    cell: CellState = Field(default_factory=CellState)
    learnt: Learnt = Field(default_factory=Learnt)
    trained: TrainedState = Field(default_factory=TrainedState)

    @model_validator(mode="before")
    @classmethod
    def _open_older_snapshot(cls, saved: Any) -> Any:
        return migration.upgraded(saved)

    def forget_capacity(self) -> None:
        self.fusion, self.readings, self.watched_cycles = FusionState(), 0, 0.0
        self.since_s, self.basis, self.guessed, self.claims = None, None, True, {}


class CapacityState(Life):
    nominal_ah: float | None = None
    cell_as_told: str = ""
    """The ratings that the cell model was fitted under."""
    time_s: float | None = None
    unseen_s: float | None = None
    """The total length of all gaps, at the last sweep."""
    published_s: float | None = None
    drawn_s: float | None = None
    """When a result last included the voltage curves."""
    after: Literal["charge", "discharge"] = "discharge"
    """The kind of the last sweep."""
    anchor: Anchor = Field(default_factory=Anchor)
    schedule: Schedule = Field(default_factory=Schedule)
    turned_s: float = -math.inf
    """When the capacity last changed suddenly. No window reaches back beyond that."""
    guessed_celsius: float = ROOM_CELSIUS
    """The temperature that the resistance suggests, for a battery that sends none."""
    sensor: SensorState = Field(default_factory=SensorState)
    bms: BmsCheck = Field(default_factory=BmsCheck)
    swing: Swing = Field(default_factory=Swing)
    episode: Episode | None = None
    levelled_at_cycles: float | None = None
    """The age at the last evidence that showed the level without the model."""
    methods: list[str] = Field(default_factory=list)
    """The methods of the last evidence. The next two are its model and its caveat."""
    model: str | None = None
    caveat: str | None = None
    doubtful: bool = False
    """Whether all the evidence in the history was doubtful."""
    strained: float = 0.0
    """The share of the last few discharges that were very cold or hard."""
    below_ah: float = 0.0
    """The charge that the last discharge drew below `v_min`. It is not capacity."""
    last_count: tuple[float, float] = (-1.0, 0.0)
    """The observed time at which the last count began, and that count's standard deviation."""
    delivered_ah: float | None = None
    contradicted_ah: float | None = None
    """The config's measurement, if it was not used."""
    mean_v: float | None = None
    """A cell's mean voltage over a whole discharge."""

    def is_informative(self, reading: CapacityReading) -> bool:
        """Whether the reading says more than the rating does.

        A level that was once known, or that much of the curve has shown, may have a wider band.
        """
        assert self.nominal_ah
        seen = self.cell.reach[1] - self.cell.reach[0] >= INFORMATIVE_REACH
        was_known = not self.guessed or self.cell.guess.sd <= WIDEST_GUESS_SD or seen
        widest_sd = WIDEST_KNOWN_SD if was_known else WIDEST_GUESS_SD
        return reading.capacity_ah > 0 and reading.sd_ah <= widest_sd * self.nominal_ah

    def is_freshly_levelled(self, age: float, cycles: float = FRESH_CYCLES) -> bool:
        return self.levelled_at_cycles is not None and age - self.levelled_at_cycles < cycles

    def forget_battery(self) -> None:
        self.episode, self.cell, self.learnt = None, CellState(), Learnt()
        self.forget_capacity()

    def set_nominal(self, nominal_ah: float | None) -> None:
        """Changes the rating.

        What was learnt stays, in ampere-hours. A guessed level is made again.
        """
        former_ah, self.nominal_ah = self.nominal_ah, nominal_ah
        if not (former_ah and nominal_ah):
            self.forget_battery()
            return
        factor = former_ah / nominal_ah
        self.relearn(factor)
        self.learnt.rescale(factor)
        self.sensor.rescale(factor)
        self.episode = None

    def relearn(self, factor: float = 1.0) -> None:
        """Drops the cell model's lesson, which holds only under the ratings of its time."""
        self.fusion, self.cell = rescaled(self.fusion, factor), self.cell.unlearnt(factor)

    def begin_a_life(self, time_s: float) -> None:
        """Starts over for another battery on the same sensor."""
        kept = {"nominal_ah", "cell_as_told", "published_s", "sensor"}
        for name, value in CapacityState(replacements=self.replacements + 1):
            if name not in kept:
                setattr(self, name, value)
        self.time_s = self.turned_s = time_s

    def life(self) -> Life:
        return Life.model_construct(**{name: getattr(self, name) for name in Life.model_fields})

    def restore_life(self, life: Life) -> None:
        for name, value in life:
            setattr(self, name, value)
