"""One reading of the capacity against a curve, with all that is in doubt about it."""

import math

import numpy as np

from cellgauge.features.landmarks import Landmarks
from cellgauge.features.phases import Sweep
from cellgauge.health.capacity.cold import Chill
from cellgauge.health.capacity.ends import Shortfall
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.own_curve import OWN_CURVE
from cellgauge.health.capacity.own_curve.curve import RestingCurve
from cellgauge.health.capacity.own_curve.cycle import Cycle
from cellgauge.health.capacity.own_curve.fit import RATIOS, Fit, Likeness, Points, fit
from cellgauge.health.capacity.own_curve.points import Selection, select

NEWS_SHARE = 0.2  # of nominal, moved since the last reading: less would read the same again
DEEPEST_SHARE = 0.05
LOSS_PER_V = 0.25  # a resistance that has grown brings the cut-off forward
ADRIFT_RESHAPING = 0.25  # with no full to measure from, only the slope is read
FLAT_V, SISTER_V = 0.005, 0.004  # further errors of shape

MISFIT, SISTER_MISFIT, STRANGE = 3.0, 1.3, 2.0
LARGEST_SOH = 1.15
GAIN_MISFIT, FLAT_GAIN_MISFIT = 6.0, 16.0

PLATEAU_V, PLATEAU_DEPTH = 3.27, 0.78  # LFP rests below this voltage only beyond this depth
PLATEAU_LEAN, PLATEAU_SD, LEAST_PLATEAU_SD = 0.7, 0.4, 0.04  # the first two: of the range left
OUTGROWN = 1.12  # a plateau so much longer than the curve allows is another battery's
KNEE_DEPTH, LAG_PER_C = 0.7, 0.03

# Standard deviations as shares of the capacity, or of the fit's own, or of the fade.
WIDEST_SD, WIDEST_FLAT_SD = 0.07, 0.2
NOISE, NOISE_OF_FIT = 0.006, 0.7
BIAS, BIAS_OF_FIT, FLAT_BIAS_OF_FIT = 0.003, 0.15, 0.8
DRIFT_OF_FIT, DRIFT_OF_FADE = 0.4, 0.04
ADRIFT_SD, ADRIFT_OF_FADE = 0.01, 0.2
SISTER_SD = 0.012


class Reader:
    def __init__(
        self, curve: RestingCurve, landmarks: Landmarks, nominal_ah: float, sister: bool
    ) -> None:
        self._curve, self._landmarks = curve, landmarks
        self._nominal_ah, self._sister = nominal_ah, sister

    def read(self, sweep: Sweep, cycle: Cycle) -> Evidence | Refusal:
        curve, flat, moved_ah = self._curve, self._landmarks.lfp, sweep.gauge.last.moved_ah
        if flat and not cycle.fulls:
            return Refusal(OWN_CURVE, "LFP's voltage is too flat to read without a full charge")
        if abs(moved_ah - cycle.read_at_ah) < NEWS_SHARE * self._nominal_ah:
            return Refusal(OWN_CURVE, "little has flowed since the last reading")
        if isinstance(selection := select(curve, cycle, sweep, flat, self._nominal_ah), str):
            return Refusal(OWN_CURVE, selection)

        found = fit(curve, selection.points, self._likeness(selection, cycle))
        strangeness = found.misfit / (SISTER_MISFIT if self._sister and not flat else MISFIT)
        on_plateau = flat and self._resting_v(selection.points) > PLATEAU_V
        if on_plateau:
            plausible = self._least_on_plateau(selection.points) < OUTGROWN * self._highest_ratio
        else:
            plausible = self._is_plausible(found)
        if strangeness > 1 or not plausible:
            return Refusal(OWN_CURVE, "the voltage does not follow the learnt curve", None, STRANGE)
        if on_plateau:
            found = self._on_plateau(found, selection.points)
        elif not cycle.down.chill.loss:
            found = found._replace(ratio=found.ratio * (1 - LOSS_PER_V * max(found.stiffer_v, 0)))
        if found.sd * curve.soh > (WIDEST_FLAT_SD if flat else WIDEST_SD):
            return Refusal(OWN_CURVE, "the voltage says too little at this depth")
        cycle.read_at_ah = moved_ah
        found = found._replace(sd=math.hypot(found.sd, self._lag_sd(found, selection.points)))
        return self._evidence(found, cycle, selection.chill, strangeness, on_plateau)

    @property
    def _highest_ratio(self) -> float:
        """No battery outgrows its own curve, but it may outgrow that of a worn sister."""
        return max(1.0, 1 / self._curve.soh) if self._sister else 1.0

    def _likeness(self, selection: Selection, cycle: Cycle) -> Likeness:
        flat, anchored = self._landmarks.lfp, bool(cycle.fulls)
        return Likeness(
            reshaping=cycle.reshaping.value(self._landmarks) if anchored else ADRIFT_RESHAPING,
            seen_v_per_c=selection.seen_v_per_c,
            direction_sd=selection.direction_sd,
            uneven_c=selection.uneven_c,
            shape_v=math.hypot(SISTER_V if self._sister else 0.0, FLAT_V if flat else 0.0),
            anchored=anchored,
            highest_ratio=self._highest_ratio,
            gain_misfit=FLAT_GAIN_MISFIT if flat else GAIN_MISFIT,
        )

    def _is_plausible(self, found: Fit) -> bool:
        too_large = self._sister and (found.ratio - 2 * found.sd) * self._curve.soh > LARGEST_SOH
        return bool(RATIOS[1] < found.ratio < RATIOS[-2]) and not too_large

    def _resting_v(self, points: Points) -> float:
        """At the deepest points, erring high: a slope that only a load shows is polarisation."""
        deepest = points.deepest(DEEPEST_SHARE)
        drop_v = deepest.rate_c * self._curve.typical_v_per_c
        return float(np.mean(deepest.voltage_v - drop_v + np.abs(drop_v) / 4))

    def _least_on_plateau(self, points: Points) -> float:
        return float(points.drawn.max()) / PLATEAU_DEPTH / self._curve.soh

    def _on_plateau(self, found: Fit, points: Points) -> Fit:
        """Its small steps move with age, so all that is known is that the slope has not come."""
        lowest, highest = self._least_on_plateau(points), self._highest_ratio
        room = max(highest - lowest, 0.0)
        ratio = min(lowest, highest) + PLATEAU_LEAN * room
        return found._replace(ratio=ratio, sd=max(PLATEAU_SD * room, LEAST_PLATEAU_SD))

    def _lag_sd(self, found: Fit, points: Points) -> float:
        """Diffusion moves the knee with the current, however steep and sure it looks."""
        deepest, curve = points.deepest(DEEPEST_SHARE), self._curve
        learnt_c = np.where(deepest.way > 0, curve.charge_c or 0.0, -curve.discharge_c)
        in_knee = min(max(2 * (found.deepest - KNEE_DEPTH) / (1 - KNEE_DEPTH), 0.0), 1.0)
        return in_knee * LAG_PER_C * float(np.abs(deepest.rate_c - learnt_c).mean())

    def _evidence(
        self, found: Fit, cycle: Cycle, chill: Chill, strangeness: float, on_plateau: bool
    ) -> Evidence:
        curve, nominal_ah, fade = self._curve, self._nominal_ah, 1 - found.ratio
        learnt_ah, soh = curve.soh * nominal_ah, found.ratio * curve.soh
        top = cycle.fulls[-1].short if cycle.fulls else Shortfall()
        drifts = [DRIFT_OF_FIT * found.sd, DRIFT_OF_FADE * fade, SISTER_SD if self._sister else 0.0]
        if not cycle.fulls:
            drifts += [ADRIFT_SD, ADRIFT_OF_FADE * fade]
        elif not on_plateau:
            leverage = cycle.reshaping.note(soh, found.deepest * soh, curve.soh, cycle.read_at_ah)
            drifts.append(cycle.reshaping.sd(self._landmarks) * leverage / curve.soh)
        bias_of_fit = FLAT_BIAS_OF_FIT if self._landmarks.lfp else BIAS_OF_FIT
        return Evidence(
            OWN_CURVE,
            soh * nominal_ah,
            math.hypot(NOISE, NOISE_OF_FIT * found.sd, top.noise) * learnt_ah,
            math.hypot(BIAS, bias_of_fit * found.sd) * learnt_ah,
            strangeness=strangeness,
            cold_ah=max(chill.sd * learnt_ah, curve.cold_sd * nominal_ah, key=abs),
            unreached_ah=max(curve.unreached_sd * nominal_ah, top.sd * learnt_ah),
            drift_ah=math.hypot(*drifts) * learnt_ah,
            doubtful=True,
        )
