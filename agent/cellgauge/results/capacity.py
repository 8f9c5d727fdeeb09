from typing import Literal

from cellgauge.results.base import Estimate, Part

Basis = Literal["counted", "measured", "profile", "sister", "new", "bms", "electrodes"]


class MethodEstimate(Part):
    """What one method made of this charge or discharge alone."""

    method: str
    """`counted_discharge`, `counted_charge`, `own_curve`, `own_charge`, `bms_soc`, `fragment`,
    `segments` or `tail`."""

    status: Literal["ok", "unknown"]
    reason: str | None = None
    model: str | None = None
    capacity_ah: float | None = None
    low_ah: float | None = None
    high_ah: float | None = None
    """As in the result."""


class CellEstimate(Part):
    """One cell of a pack. Null where it stopped on a flat part of its curve."""

    capacity_ah: float | None = None
    """Null if it has shown too little of its curve."""
    offset_ah: float | None = None
    """How far it is from full when the pack is."""


class Loss(Part):
    """A share of what there was, with its 90% band."""

    lost: float
    low: float
    high: float
    """A share of what there was, and its band."""


class Curves(Part):
    """A cell's resting voltage by the charge drawn from full. Null past empty."""

    depth_ah: list[float]
    """Charge drawn from full."""

    then_v: list[float | None]
    now_v: list[float | None]
    """Null past empty."""


class Ageing(Part):
    """What was lost since `since_s`, and why. Null where the data cannot tell."""

    since_s: float
    """When the comparison starts."""

    capacity: Loss | None = None
    lithium: Loss | None = None
    anode: Loss | None = None
    cathode: Loss | None = None
    """Null where the data cannot tell."""

    curve: Curves | None = None
    """A cell's resting voltage, about once a month."""


class CapacityResult(Estimate):
    """Sent after each charge, each discharge that tells something, and at least monthly."""

    kind: Literal["capacity"] = "capacity"

    capacity_ah: float | None = None
    low_ah: float | None = None
    high_ah: float | None = None
    """From full to empty, at room temperature and a steady 1C or less, and its band."""

    soh: float | None = None
    nominal_ah: float | None = None
    """State of health, as a share of the rated capacity; and that rating."""

    cycles: float | None = None
    """Its age: each charge adds its share of the capacity at that time. If the discharges add up to
    more, they count."""
    after: Literal["charge", "discharge"]
    """What prompted it."""
    estimates: list[MethodEstimate]
    """Each method's own answer, from that charge or discharge alone."""
    provisional: bool = False
    """It rests on one doubtful cycle, or a sudden change seen once. Do not retire a battery on
    it."""
    at_least_ah: float | None = None
    """The widest recent swing of charge, less the sensor's error. Given even while `unknown`."""
    delivered_ah: float | None = None
    """What the last run from full to cut-off gave, however cold or hard."""
    energy_wh: float | None = None
    """`capacity_ah` times the mean voltage of a whole discharge, or else the chemistry's usual
    one."""
    limiting_cell: int | None = None
    """The cell that ends the discharge."""
    cells: list[CellEstimate] | None = None
    """Each cell, if their voltages come."""
    balancing_ah: float | None = None
    """What balancing would win back."""
    basis: Basis | None = None
    """What the level mainly rests on."""
    ageing: Ageing | None = None
    """What was lost, and why."""
    advice: str | None = None
    """What would teach the agent more."""
