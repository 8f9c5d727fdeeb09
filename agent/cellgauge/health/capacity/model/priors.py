"""The priors of a cell: when first seen, from day to day, and as it ages.

Cells that have lost the same lithium differ in what else they lost. They differ more as the loss
grows. So a prior widens with the loss that the fit finds.

A large reserve, as a weak cell causes, is rare. Its prior is narrow, and widens with its own size.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cellgauge.features.cell_equation import KNEE_X
from cellgauge.health.capacity.model.constants import Constants
from cellgauge.health.capacity.model.electrodes import GENERIC, LFP, ElectrodePair, Limits
from cellgauge.health.capacity.model.unknowns import (
    FAULT_UNKNOWNS,
    LITHIUM,
    RESERVE,
    independent,
    knots_of,
    smooth,
    vector,
)
from cellgauge.samples import Floats

# A new cell, in shares of nominal.
NEW_LITHIUM, EMPTY_Y = 1.03, 0.09
FLAT_CATHODE = 1.3  # no voltage shows the size of LFP's, and it never ends a discharge
ACTIVATION, WARMTH = 0.8, 0.6
SIZE_SD = 0.05
FIRST_LOSS, FIRST_LOSS_SD = 0.07, 0.11  # of its lithium, when a battery is first seen
RESERVE_PER_LN_CELLS = 0.008  # the longer the string, the weaker its weakest cell
PACK_RESERVE_SD = 0.03  # only a pack has a BMS, whose empty is its own choice
LOSS_SD = 0.15  # since the last lesson. It is wide, as the fusion has its own estimate
GENERIC_WIDENING_PER_V = 3.0  # of its range, against a table
WIRING_V = 0.01
RESERVE_TAIL = 0.25
GAIN_WEIGHT = 0.3  # a gain widens the prior less than a loss: it is mostly a misreading

ALL_AMOUNTS = vector(lithium=1.0, anode=1.0, cathode=1.0)
_COLD = vector(resistance=1.0, anode_lead=1.0, cathode_lead=1.0)
ANY_COLD = np.outer(_COLD, _COLD)


@dataclass(frozen=True, slots=True)
class Prior:
    mean: Floats
    covariance: Floats
    per_loss: Floats
    """The covariance grows by this, times the square of the lithium lost."""
    of_temperature: Floats | float = 0.0
    """The part of the covariance that a change of temperature since the lesson accounts for."""
    lost: float = 0.0
    """The lithium that its mean has lost already."""

    def around(self, cell: Floats) -> Floats:
        """The covariance, for a fit that has come to that cell."""
        covariance = self.covariance + self.for_ageing(cell)
        covariance[RESERVE, RESERVE] += RESERVE_TAIL * (cell[RESERVE] - self.mean[RESERVE]) ** 2
        return covariance

    def for_ageing(self, cell: Floats) -> Floats:
        lost = self.lost + self.mean[LITHIUM] - cell[LITHIUM]
        return max(lost, -GAIN_WEIGHT * lost) ** 2 * self.per_loss

    def after(self, loss: float, sd: float, fade: Floats) -> "Prior":
        """A prior from `change`, narrowed to a known loss of lithium."""
        known = (LOSS_SD**2 - min(sd, LOSS_SD) ** 2) * np.outer(fade, fade)
        mean, covariance = self.mean + loss * fade, self.covariance - known
        return replace(self, mean=mean, covariance=covariance, lost=loss)

    def with_faults(self, mean: Floats, covariance: Floats) -> "Prior":
        """Adds the prior of the sensor's faults, which all hypotheses share."""
        prior = replace(self, mean=self.mean.copy(), covariance=self.covariance.copy())
        prior.mean[FAULT_UNKNOWNS] = mean
        prior.covariance[FAULT_UNKNOWNS, FAULT_UNKNOWNS] = covariance
        return prior


@cache
def fade_direction(constants: Constants, kind: ElectrodePair) -> Floats:
    """How a typical cell changes as it loses its lithium. The generic curve shrinks as a whole."""
    if kind is GENERIC:
        return vector(resistance=constants.mean_resistance_growth) - ALL_AMOUNTS
    return vector(
        lithium=-1.0,
        anode=-constants.mean_anode_loss,
        cathode=-constants.mean_cathode_loss,
        resistance=constants.mean_resistance_growth,
        anode_lead=constants.mean_lead_growth,
        cathode_lead=constants.mean_lead_growth,
        smear=constants.mean_smear_growth,
        loaded_v=-constants.mean_loaded_drift_v,
        anode_resistance=constants.mean_knee_growth * np.exp(-knots_of("anode_resistance") / 0.3),
    )


@cache
def initial(constants: Constants, kind: ElectrodePair, limits: Limits, series: int) -> Prior:
    cathode = FLAT_CATHODE if kind is LFP else 1 / (kind.full_y - EMPTY_Y)
    reserve = RESERVE_PER_LN_CELLS * np.log(series)
    pack_reserve_sd = max(PACK_RESERVE_SD, reserve) if series > 1 else 0.0
    silicon = constants.mean_silicon * kind.silicon
    silicon = constants.mean_lfp_silicon if kind is LFP else silicon
    new = vector(
        lithium=np.log(cathode * (1 - kind.full_y) + NEW_LITHIUM),
        anode=np.log(constants.mean_anode / (1 + KNEE_X * np.expm1(silicon))),
        cathode=np.log(cathode),
        reserve=reserve,
        resistance=np.log(0.1 * limits.range_v),
        fast=0.25,
        slow=0.15,
        activation=ACTIVATION,
        warmth=WARMTH,
        anode_lead=np.log(constants.mean_lead_h),
        cathode_lead=np.log(constants.mean_lead_h),
        smear=np.log(constants.mean_smear),
        silicon=silicon,
        hysteresis_v=0.006 if kind is LFP else 0.002,
        slow_hysteresis_v=0.008 if kind is LFP else 0.002,
        silicon_hysteresis=0.4 * silicon,
        anode_resistance=0.4 * np.exp(-knots_of("anode_resistance") / 0.2),
    )
    fade, per_loss = fade_direction(constants, kind), _ageing(constants, kind, limits)
    covariance = independent(
        lithium=constants.lithium,
        anode=constants.anode,
        cathode=0.0 if kind is LFP else constants.cathode,
        # The generic curve says nothing of where the cell is empty.
        reserve=0.3 if kind is GENERIC else np.hypot(constants.reserve, pack_reserve_sd),
        resistance=0.9,
        fast=0.15,
        slow=0.15,
        activation=0.4,
        warmth=0.25,
        anode_lead=0.7,
        cathode_lead=0.7,
        smear=1.0,
        silicon=constants.silicon,
        wiring_v=WIRING_V,
        hysteresis_v=0.006,
        slow_hysteresis_v=0.008,
        silicon_hysteresis=0.3,
    )
    lacks_v = constants.cathode_v, constants.anode_v, constants.loaded_v
    covariance += _shapes(kind, limits, *lacks_v, constants.resistance_shape)
    covariance += SIZE_SD**2 * np.outer(ALL_AMOUNTS, ALL_AMOUNTS) + FIRST_LOSS_SD**2 * np.outer(
        fade, fade
    )
    covariance += (FIRST_LOSS**2 + FIRST_LOSS_SD**2) * per_loss
    # A cell far from its rating may as well be rated wrongly.
    return Prior(new + FIRST_LOSS * fade, covariance, np.outer(ALL_AMOUNTS, ALL_AMOUNTS) / 3)


@cache
def change(constants: Constants, kind: ElectrodePair, limits: Limits) -> Prior:
    """The prior of the change from a lesson to a later window."""
    fade, per_loss = fade_direction(constants, kind), _ageing(constants, kind, limits)
    covariance = independent(
        reserve=0.001,
        resistance=constants.day_resistance,
        wiring_v=constants.day_wiring_v,
        fast=constants.day_lags,
        slow=constants.day_lags,
        hysteresis_v=0.002,
        slow_hysteresis_v=0.002,
        anode_lead=constants.day_lead,
        cathode_lead=constants.day_lead,
    )
    covariance += _shapes(
        kind, limits, constants.day_v, constants.day_v / 2, constants.day_loaded_v, 0.01
    )
    covariance += LOSS_SD**2 * np.outer(fade, fade) + constants.least_loss**2 * per_loss
    return Prior(vector(), covariance, per_loss)


@cache
def cold_covariance(kind: ElectrodePair, limits: Limits) -> Floats:
    """How a cell differs where the cold has made its resistance e times as large.

    The equation has only one factor for the cold, and this covers what that misses.
    """
    covariance = independent(fast=0.2, slow=0.2, anode_lead=0.5, cathode_lead=0.5, smear=1.0)
    covariance += independent(lithium=0.03, hysteresis_v=0.005, slow_hysteresis_v=0.005)
    return covariance + _shapes(kind, limits, 0.005, 0.005, 0.02, 0.25)


@cache
def sister_covariance(constants: Constants, kind: ElectrodePair, limits: Limits) -> Floats:
    """How two batteries of one type differ, with their sensors, their cables and their duties."""
    covariance = independent(
        anode=constants.sister_amounts,
        cathode=0.0 if kind is LFP else constants.sister_amounts,
        reserve=0.005,
        resistance=constants.sister_resistance,
        wiring_v=2 * WIRING_V,
    )
    covariance += 0.01**2 * np.outer(ALL_AMOUNTS, ALL_AMOUNTS) + smooth("cathode_v", 0.003, np.inf)
    return covariance + constants.other_duty**2 * cold_covariance(kind, limits)


def _ageing(constants: Constants, kind: ElectrodePair, limits: Limits) -> Floats:
    covariance = independent(
        anode=constants.anode_loss,
        cathode=0.0 if kind is LFP else constants.cathode_loss,
        reserve=0.05,
        resistance=constants.resistance_growth,
        anode_lead=constants.lead_growth,
        cathode_lead=constants.lead_growth,
        smear=3.0,
        silicon=constants.silicon_loss,
        hysteresis_v=0.02,
    )
    drifts_v = constants.cathode_drift_v, constants.anode_drift_v, constants.loaded_drift_v
    return covariance + _shapes(kind, limits, *drifts_v, constants.shape_drift)


def _shapes(
    kind: ElectrodePair,
    limits: Limits,
    cathode_v: float,
    anode_v: float,
    loaded_v: float,
    ln: float,
) -> Floats:
    """The covariance of the splines. Each is least sure where its electrode is steep."""

    def along_cathode(name: str) -> Floats:
        y = knots_of(name)
        return 0.4 + 4 * np.exp((y - 1) / 0.15) if kind is LFP else 1 + 2 * np.exp(-y / 0.1)

    def along_anode(name: str, in_knee: float) -> Floats:
        return 1 + in_knee * np.exp(-knots_of(name) / 0.17)

    vaguer = GENERIC_WIDENING_PER_V * limits.range_v if kind is GENERIC else 1.0
    return (
        smooth("cathode_v", vaguer * cathode_v * along_cathode("cathode_v"), 0.25)
        + smooth("anode_v", vaguer * anode_v * along_anode("anode_v", 8.0), 0.15)
        + smooth("loaded_v", loaded_v * np.maximum(along_cathode("loaded_v"), 1.0), 0.4)
        + smooth("cathode_resistance", ln, 0.3)
        + smooth("anode_resistance", 0.7 * ln * along_anode("anode_resistance", 3.0), 0.3)
    )
