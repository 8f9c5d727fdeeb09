"""Asks every method that fits a battery, and blends the answers into one fade."""

from dataclasses import dataclass

from cellgauge.config.battery import Ratings
from cellgauge.health.trajectory import chain, drift, early, fade
from cellgauge.health.trajectory.blend import LEARNT_EOL_SOH, Opinion, blend
from cellgauge.health.trajectory.fade import Fade
from cellgauge.health.trajectory.history import Trend
from cellgauge.health.trajectory.state import TrajectoryState
from cellgauge.models.bundle import Bundle, shipped_bundle

# Chances that a history is of its profile's kind: from which that model counts, and counts alone.
DOUBTFUL, CONVINCING = 0.1, 0.6
PAST_END_LOOKS_SOH = 0.05  # how much further the curve of a spent battery runs


@dataclass(frozen=True, slots=True)
class Forecast:
    fade: Fade
    target_soh: float
    """The threshold, or a lower level for a battery that is past it."""
    methods: list[str]
    model: str


def forecast(
    state: TrajectoryState, trend: Trend, bundle: Bundle | None, ratings: Ratings
) -> Forecast:
    eol_soh = ratings.eol_soh
    target_soh = eol_soh if trend.level_soh > eol_soh else trend.level_soh - PAST_END_LOOKS_SOH
    losses_soh = fade.ladder(trend, [target_soh, LEARNT_EOL_SOH])

    own, trust = None, 0.0
    if bundle and fade.serves(bundle, state.duty):
        own, chance = fade.forecast(bundle, trend, losses_soh)
        trust = min(max((chance - DOUBTFUL) / (CONVINCING - DOUBTFUL), 0.0), 1.0)
    any_cell = shipped_bundle(fade.ANY_CELL)
    if own and trust == 1:
        curve, methods = own, ["profile_history"]
    else:
        curve, methods = fade.forecast(any_cell, trend, losses_soh)[0], ["history"]
        if own and trust:
            curve, methods = curve.towards(own, trust), ["history", "profile_history"]

    more = _opinions(state, trend.cycle, bundle, ratings) if bundle else []
    if more and trend.level_soh > LEARNT_EOL_SOH:
        opinions = [Opinion("history", curve.reaches(LEARNT_EOL_SOH)), *more]
        curve = curve.through(LEARNT_EOL_SOH, blend(opinions, trend.cycle))
        methods += [opinion.method for opinion in more]
    used = bundle if bundle and methods != ["history"] else any_cell
    return Forecast(curve, target_soh, methods, used.label)


def _opinions(
    state: TrajectoryState, cycle: float, bundle: Bundle, ratings: Ratings
) -> list[Opinion]:
    def fits(model: str) -> bool:
        return model in bundle and (
            ratings.cycles_at_start is not None
            or bundle.settings(model, drift.StepSettings).was_new(state.signature)
        )

    opinions = []
    if (signature := state.signature.read(cycle)) is not None:
        if fits(drift.MODEL):
            opinions.append(drift.opinion(bundle, signature, cycle))
        if fits(chain.CAPACITY_MODEL):
            opinions.append(chain.opinion(bundle, signature, cycle, state.duty.temperature_c))
    if early.MODEL in bundle:
        opinions.append(state.early.opinion(bundle, cycle))
    return [opinion for opinion in opinions if opinion]
