"""All that the capacity remembers of a battery. Its size is bounded, whatever the age."""

from typing import Any

from pydantic import Field, model_validator

from cellgauge.health.balance import Balance
from cellgauge.health.capacity.bms import BmsDoubt
from cellgauge.health.capacity.cold import UsualResistance
from cellgauge.health.capacity.counting import Anchor
from cellgauge.health.capacity.episodes import Episode
from cellgauge.health.capacity.fusion import FusionState
from cellgauge.health.capacity.learnt import Learnt
from cellgauge.health.capacity.own_curve.cycle import Cycle
from cellgauge.health.capacity.swing import Swing
from cellgauge.health.capacity.trained import TrainedState
from cellgauge.health.sensor import SensorState
from cellgauge.health.state import State


class Life(State):
    """What belongs to one battery, and is set aside when another may have taken its place."""

    fusion: FusionState = FusionState()
    readings: int = 0
    """How many sweeps the fusion has taken."""
    watched_cycles: float = 0.0
    """Since the first of them."""
    drift_ah: float = 0.0
    """That of the latest evidence, smoothed."""
    misfits: int = 0
    """Sweeps since that evidence which the battery's own curve could not explain."""
    warm_ah: float = 0.0
    """The capacity before the present cold, aged as slowly as any battery does."""
    charge_cycles: float = 0.0
    discharge_cycles: float = 0.0
    replacements: int = 0
    learnt: Learnt = Field(default_factory=Learnt)
    trained: TrainedState = Field(default_factory=TrainedState)
    resistance: UsualResistance = Field(default_factory=UsualResistance)

    def forget_capacity(self) -> None:
        self.fusion, self.readings = FusionState(), 0
        self.watched_cycles = self.warm_ah = self.drift_ah = 0.0


class CapacityState(Life):
    nominal_ah: float | None = None
    time_s: float | None = None
    anchor: Anchor = Field(default_factory=Anchor)
    last_stop_v: float = 0.0
    """Where the last charge ended."""
    cycle: Cycle = Field(default_factory=Cycle)
    sensor: SensorState = Field(default_factory=SensorState)
    bms: BmsDoubt = Field(default_factory=BmsDoubt)
    swing: Swing = Field(default_factory=Swing)
    balance: Balance = Field(default_factory=Balance)
    episode: Episode | None = None
    measured_at_cycles: float | None = None
    """The age at the last evidence that did not rest on the BMS."""
    methods: list[str] = Field(default_factory=list)
    """Those of the last evidence, and its model."""
    model: str | None = None
    doubtful: bool = False
    """Whether all the evidence in the history was."""
    modelled: bool = False
    """Whether a trained model read the last charge: a learnt curve would add little."""
    counts_ah: dict[str, float] = Field(default_factory=dict)
    """The latest of each direction."""
    last_count: tuple[float, float] = (-1.0, 0.0)
    """The observed time at which the last one began, and its standard deviation."""
    below_ah: float = 0.0
    """What the last discharge took below `v_min`: a swing, but no capacity."""
    delivered_ah: float | None = None
    mean_v: float | None = None
    """Of a cell, over a whole discharge."""

    @model_validator(mode="before")
    @classmethod
    def _open_older_snapshot(cls, saved: Any) -> Any:
        """One without `trained` has the strangeness at this level, and no count of readings."""
        if isinstance(saved, dict) and "strangeness" in saved:
            sweeps = round(saved.get("charge_cycles", 0) + saved.get("discharge_cycles", 0))
            return {
                "trained": {"strangeness": saved["strangeness"]},
                "readings": sweeps,
                "watched_cycles": sweeps / 2,
            } | saved
        return saved

    @property
    def usual_ah(self) -> float:
        """The capacity before the present cold, or a sudden loss that may yet pass."""
        passing = self.episode and self.episode.may_pass and not self.episode.rose
        return self.episode.former_ah if self.episode and passing else self.warm_ah

    def life(self) -> Life:
        return Life.model_construct(**{name: getattr(self, name) for name in Life.model_fields})

    def take_on(self, life: Life) -> None:
        for name, value in life:
            setattr(self, name, value)
