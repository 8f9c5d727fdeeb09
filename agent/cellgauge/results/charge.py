"""What was measured during a charge and the rest after it. Volts and ohms are per series cell."""

from typing import Literal

from cellgauge.results.base import Part, Result


class Step(Part):
    """A stretch of constant current."""

    current_a: float
    duration_s: float
    cutoff_v: float
    charge_ah: float
    gradient_v_per_s: float
    lumped_ohm: float
    """Voltage rise over the step, divided by its current."""
    ohmic_ohm: float | None
    """Voltage jump over current jump at the change to the next step."""
    ohmic_interval_s: float | None
    """Time between the two samples behind `ohmic_ohm`. A longer one reads higher."""


class Cells(Part):
    """The cells of a pack during one charge. Cells are numbered from 1."""

    spread_v: float
    """Highest minus lowest cell at the end of the charge."""
    end_v: list[float | None]
    resistance_ohm: list[float | None]
    limiting_cell: int
    """The cell that stood highest at the end, and so stops the charge."""
    emptiest_cell: int | None
    """The cell that stood lowest at the end of the discharge before."""


class ChargeResult(Result):
    """Sent when a charge ends."""

    kind: Literal["charge"] = "charge"
    start_s: float
    end_s: float
    charge_ah: float
    energy_wh: float
    """At the terminals."""
    start_v: float
    end_v: float
    end_current_a: float
    temperature_c: float | None
    cc_s: float
    """Duration of the last constant-current step."""
    cv_s: float
    """Time at constant voltage after that step."""
    r_t: float | None
    """cc_s / (cc_s + cv_s). Null when the charge did not end at constant voltage."""
    windows_v: list[float]
    """Edges of the voltage windows."""
    segments_ah: list[float | None]
    """Charge across each window. Null where the window was not wholly crossed."""
    steps: list[Step]
    steps_omitted: int
    """Steps left out before the last one, in a charge with more than a result can list."""
    gradient_ratio: float | None
    """RVg: the second step's gradient over the first's."""
    vc_v: float | None
    """VC: voltage jump into the last step."""
    vd_v: float | None
    """VD: how far the voltage then sagged."""
    t_vd_s: float | None
    """tVD: how long the sag took."""
    cells: Cells | None = None


class RestResult(Result):
    """Sent when the rest after a charge ends."""

    kind: Literal["rest"] = "rest"
    start_s: float
    end_s: float
    end_v: float
    re_vc_v: float
    """ReVC: voltage drop from the charge's last sample to the rest's first."""
    re_vd_v: float
    """ReVD: further drop to the lowest voltage of the rest."""
    t_re_vd_s: float
    """tReVD: time to 80% of that drop."""
    interval_s: float
    """Time between the two samples behind `re_vc_v`."""
