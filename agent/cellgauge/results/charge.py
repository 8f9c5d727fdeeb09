"""What was measured during a charge and the rest after it. Volts and ohms are per series cell."""

from typing import Literal

from cellgauge.results.base import Part, Result


class Step(Part):
    """A stretch of constant current."""

    current_a: float
    duration_s: float
    cutoff_v: float
    charge_ah: float
    """Its current, length, last voltage and charge."""

    gradient_v_per_s: float
    lumped_ohm: float
    """Its rise in voltage, over its duration and over its current."""

    ohmic_ohm: float | None
    """Voltage jump, less drift, over current jump to the next step."""
    ohmic_interval_s: float | None
    """Between those two samples. A longer one reads higher."""


class Cells(Part):
    """The cells of a pack during one charge. Cells are numbered from 1."""

    spread_v: float
    """Highest minus lowest at the end."""

    end_v: list[float | None]
    resistance_ohm: list[float | None]
    """Of each cell."""

    limiting_cell: int
    emptiest_cell: int | None
    """The highest at the end, and the lowest after the discharge before."""


class ChargeResult(Result):
    """Sent when a charge ends: at a pause, a discharge, a gap or the end of the stream."""

    kind: Literal["charge"] = "charge"

    start_s: float
    end_s: float
    charge_ah: float
    energy_wh: float
    """When it ran, and what went in."""

    start_v: float
    end_v: float
    end_current_a: float
    temperature_c: float | None
    """First and last voltage, last current, mean temperature."""

    cc_s: float
    cv_s: float
    """The last step's duration, and the time at constant voltage after it."""

    r_t: float | None
    """`cc_s / (cc_s + cv_s)`, which falls with age. Null with no constant voltage."""

    windows_v: list[float]
    segments_ah: list[float | None]
    """Edges of voltage windows, and the charge across each; null unless wholly crossed."""

    steps: list[Step]
    """Its stretches of constant current."""
    steps_omitted: int
    """How many were left out before the last."""
    gradient_ratio: float | None
    """RVg: the second step's gradient over the first's."""

    vc_v: float | None
    vd_v: float | None
    t_vd_s: float | None
    """VC, VD, tVD: the jump into the last step, the sag after it, and the sag's duration."""

    cells: Cells | None = None
    """If their voltages come."""


class RestResult(Result):
    """Sent when the rest after a charge ends."""

    kind: Literal["rest"] = "rest"

    start_s: float
    end_s: float
    end_v: float
    """When it ran, and its last voltage."""

    re_vc_v: float
    re_vd_v: float
    t_re_vd_s: float
    """ReVC, ReVD, tReVD: the drop into the rest, the further drop, and the time to 80% of that."""

    interval_s: float
    """Between the two samples behind `re_vc_v`."""
