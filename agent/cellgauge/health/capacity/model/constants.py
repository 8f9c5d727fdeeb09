"""The model's constants that measured cells decide. `make constants` fits them.

All are standard deviations, unless they are called a mean. The others are in `priors.py`.
"""

from typing import NamedTuple


class Constants(NamedTuple):
    # What the equation gets wrong within one window.
    error_v: float = 0.0036
    error_v_per_c: float = 0.00225
    error_reach: float = 0.034
    """The charge over which that error lasts, as a share of nominal."""
    error_of_step: float = 0.0312
    """An error in proportion to the voltage's step from the point before."""
    unsettled_v_per_c: float = 0.00679
    """The error while the polarisation builds up."""
    count_sd: float = 0.0067
    """The error of a count of the whole nominal capacity."""
    least_noise_factor: float = 0.552
    """However well a window fits, these errors count at least so much."""
    first_sight_noise_factor: float = 0.88
    """The same floor for a first fit, before the correction is learnt."""

    # A new cell's electrodes.
    mean_anode: float = 1.13
    lithium: float = 0.0214
    anode: float = 0.125
    cathode: float = 0.0729
    mean_silicon: float = 1.46
    """A multiple of what is typical of the pair of electrodes."""
    mean_lfp_silicon: float = 0.527
    reserve: float = 0.0173

    # What the electrodes' tables lack, and how the resistance varies along them.
    cathode_v: float = 0.0287
    anode_v: float = 0.00567
    resistance_shape: float = 0.166
    silicon: float = 0.192
    loaded_v: float = 0.00669
    mean_lead_h: float = 0.0748
    mean_smear: float = 2.42

    # How a cell changes from day to day.
    day_resistance: float = 0.0179
    day_wiring_v: float = 0.00283
    day_lags: float = 0.144
    day_lead: float = 0.211
    day_v: float = 0.00119
    day_loaded_v: float = 0.0026

    # How sisters differ.
    sister_amounts: float = 0.0101
    sister_resistance: float = 0.201
    other_duty: float = 0.659
    """Another duty changes a cell as much as a cold that raises its log resistance by this."""

    # How it ages, for each share of its lithium that it loses.
    least_loss: float = 0.0281
    """A cell's shape changes as if it had lost this much, even where it loses nothing."""
    mean_anode_loss: float = 0.496
    anode_loss: float = 0.154
    mean_cathode_loss: float = 0.115
    cathode_loss: float = 0.127
    mean_resistance_growth: float = 1.44
    resistance_growth: float = 1.74
    mean_lead_growth: float = 1.1
    mean_smear_growth: float = 4.33
    mean_knee_growth: float = 0.796
    lead_growth: float = 1.13
    cathode_drift_v: float = 0.0213
    anode_drift_v: float = 0.015
    silicon_loss: float = 0.729
    mean_loaded_drift_v: float = 0.00567
    loaded_drift_v: float = 0.0567
    shape_drift: float = 0.714


FITTED = Constants()
