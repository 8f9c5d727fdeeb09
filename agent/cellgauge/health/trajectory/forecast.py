"""Asks every method that fits a battery, and joins the answers into one set of futures."""

from dataclasses import dataclass, replace

from cellgauge.config.battery import Ratings
from cellgauge.health.trajectory.bands.blend import LifePrediction, blend
from cellgauge.health.trajectory.bands.fade_curve import FadeCurve, loss_steps
from cellgauge.health.trajectory.bands.futures import Futures
from cellgauge.health.trajectory.bands.level import Level, Loss
from cellgauge.health.trajectory.early_life import delta_q
from cellgauge.health.trajectory.extrapolation import fade_network, r_t
from cellgauge.health.trajectory.extrapolation.fade_network import ServiceConditions
from cellgauge.health.trajectory.history.clock import Age
from cellgauge.health.trajectory.history.trend import Trend, read_trend
from cellgauge.health.trajectory.history.wear import Pace
from cellgauge.health.trajectory.life_prior import typical_lives
from cellgauge.health.trajectory.life_prior.datasheet import Datasheet
from cellgauge.health.trajectory.life_prior.typical_lives import Past
from cellgauge.health.trajectory.state import TrajectoryState
from cellgauge.health.trajectory.step_features import chain, drift
from cellgauge.models.bundle import ANY_CELL, Bundle, shipped_bundle
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH

# The profile's network is weighed by the chance that a history is like its training cells'.
PROFILE_COUNTS_FROM, PROFILE_COUNTS_ALONE = 0.1, 0.6
ANY_CELL_METHODS = {"history", "r_t", "datasheet"}
WIDEST_LIFE_RATIO = 50.0  # late over early life left
BEYOND_END_SOH = 0.05  # how far the curve runs on for a battery past its end of life
# A profile's cells never stood idle.
LEAST_PROFILE_CYCLES_PER_DAY = 0.5

# A battery's use is assumed until it has been watched for so many days or cycles.
PACE_DAYS, PACE_CYCLES = 14.0, 10.0
TYPICAL_CYCLES_PER_DAY = 0.5
LEAST_SERVED_DAYS = 30.0


@dataclass(frozen=True, slots=True)
class Forecast:
    futures: Futures
    target_soh: float
    """The threshold, or a lower level for a battery that is past it."""
    pace: Pace
    methods: list[str]
    model: str | None = None
    in_cycles: bool = True
    in_days: bool = True
    """Each of these two is false where that unit would rest only on an assumed use."""

    @property
    def uses_profile(self) -> bool:
        return not set(self.methods) <= ANY_CELL_METHODS


@dataclass(frozen=True, slots=True)
class BatteryNow:
    """What is known of the battery when the forecast is made."""

    state: TrajectoryState
    ratings: Ratings
    level: Level
    is_past_end: bool
    served_days: float | None
    """The days since it entered service, if that date is known."""

    @property
    def target_soh(self) -> float:
        eol_soh = self.ratings.eol_soh
        return min(self.level.best, eol_soh) - BEYOND_END_SOH if self.is_past_end else eol_soh

    def losses_soh(self, level_soh: float) -> Floats:
        warranty_soh = self.ratings.warranty_soh or self.ratings.eol_soh
        return loss_steps(level_soh, [self.target_soh, EOL_SOH, warranty_soh])


def from_history(battery: BatteryNow, trend: Trend, bundle: Bundle | None) -> Forecast | None:
    """Extrapolates the battery's own fade. None if the band is too wide to say anything."""
    state, ratings = battery.state, battery.ratings
    use = state.clock.recent_use()
    pace = Pace(trend.day_cycles, use)
    before = _age_at(trend.first, state, trend.span, ratings, battery.served_days)
    any_cell = shipped_bundle(ANY_CELL)
    if bundle and fade_network.is_for_any_cell(bundle):
        any_cell, bundle = bundle, None
    if use.cycles <= LEAST_PROFILE_CYCLES_PER_DAY * use.days:
        bundle = None
    service, losses_soh = ServiceConditions(use, before), battery.losses_soh(trend.level_soh)
    curve, methods = _ask_networks(state, trend, service, any_cell, bundle, losses_soh)

    if trend.level_soh > EOL_SOH:
        left, cycle = curve.reaches(EOL_SOH), trend.last.cycles
        if methods == ["history"] and state.taper.follows(trend):
            by_r_t = _wear_left_by_r_t(state, trend, service, any_cell)
            if (by_r_t < left).any():
                left, methods = r_t.shorten_life(left, by_r_t, trend.span_wear), ["history", "r_t"]
        own = LifePrediction("history", cycle + left * pace.cycles_per_wear)
        predictions = _profile_predictions(state, cycle, bundle, ratings) if bundle else []
        if more := list(filter(own.overlaps, predictions)):  # the others contradict its own fade
            left = (blend([own, *more], cycle) - cycle) / pace.cycles_per_wear
            methods += [prediction.method for prediction in more]
        if (datasheet := Datasheet.of(ratings)).given:
            implied = datasheet.implied_wear(trend.soh[0], pace)
            worn = trend.span_wear + (before.wear(pace.day_cycles) if before else implied)
            left, methods = datasheet.update_band(left, pace, worn), [*methods, "datasheet"]
        curve = curve.stretched_to(EOL_SOH, left)
    early, _, late = curve.reaches(battery.target_soh)
    if late > max(WIDEST_LIFE_RATIO * early, trend.span_wear):
        return None
    if bundle is None or set(methods) <= ANY_CELL_METHODS:
        bundle = any_cell
    futures = Futures.of(curve, battery.level)
    return Forecast(futures, battery.target_soh, pace, methods, bundle.label, in_days=use.days > 0)


def from_typical_lives(
    battery: BatteryNow, loss: Loss | None, is_watched: bool, beside: Forecast | None = None
) -> Forecast:
    """With `beside`, it takes that forecast's pace and losses, so that the two can be mixed."""
    state, ratings, served_days = battery.state, battery.ratings, battery.served_days
    datasheet, now, use = Datasheet.of(ratings), state.clock.age, state.clock.recent_use()
    pace_known = use.days >= PACE_DAYS or (use.cycles >= PACE_CYCLES and use.days > 0)
    dated = (served_days or 0.0) >= LEAST_SERVED_DAYS
    timed = dated or bool(datasheet.years) or not datasheet.cycles
    if not pace_known and served_days and dated and ratings.cycles_at_start:
        use, pace_known = Age(now.cycles, served_days, served_days), True
    pace = Pace(datasheet.day_cycles, use if pace_known else _assumed_use(datasheet, timed))
    pace = beside.pace if beside else pace
    lost_soh, sd_soh, since = loss or Loss(0.0, 1.0, now)
    age = _age_at(since, state, pace.use, ratings, served_days)
    before, watched = (each.wear(pace.day_cycles) for each in (age or since, now.since(since)))
    past = Past(before, age is not None, watched, lost_soh, sd_soh)
    losses = beside.futures.losses_soh[1:] if beside else battery.losses_soh(battery.level.best)
    futures = typical_lives.futures(battery.level, past, datasheet, pace, losses)
    grounds = {
        "ageing": is_watched,
        "in_service": served_days is not None,
        "datasheet": datasheet.given,
    }
    return Forecast(
        futures, battery.target_soh, pace, [name for name, given in grounds.items() if given],
        in_cycles=pace_known or not timed, in_days=pace_known or timed,
    )  # fmt: skip


def mixed(typical: Forecast, own: Forecast, own_share: float) -> Forecast:
    futures = typical.futures.mixed_with(own.futures, own_share)
    return replace(own, futures=futures, methods=list(dict.fromkeys(own.methods + typical.methods)))


def _assumed_use(datasheet: Datasheet, timed: bool) -> Age:
    """If a datasheet gives only a cycle life or only a calendar life, only that clock runs."""
    if not timed:
        return Age(cycles=1.0)
    cycles = 0.0 if datasheet.years and not datasheet.cycles else TYPICAL_CYCLES_PER_DAY
    return Age(cycles, 1.0, 1.0)


def _age_at(
    then: Age, state: TrajectoryState, use: Age, ratings: Ratings, served_days: float | None
) -> Age | None:
    """The age since new at `then`. None if the owner gave neither a date nor a cycle count.

    The clock that the owner did not give is taken to have run as in `use`.
    """
    counted = ratings.cycles_at_start is not None
    if served_days is None and not counted:
        return None
    cycles_per_day = use.cycles / use.days if use.days > 0 else None
    cycles = then.cycles
    if served_days is None:
        unseen_cycles = min(state.cycles_at_start, cycles)
        unseen_days = unseen_cycles / max(cycles_per_day or float("inf"), TYPICAL_CYCLES_PER_DAY)
    else:
        unseen_days = max(served_days - state.clock.age.days, 0.0)
        if not counted:
            cycles += unseen_days * (cycles_per_day or 0.0)
    stress = use.stress_days / use.days if use.days > 0 else 1.0
    return Age(cycles, then.days + unseen_days, then.stress_days + stress * unseen_days)


def _ask_networks(
    state: TrajectoryState,
    trend: Trend,
    service: ServiceConditions,
    any_cell: Bundle,
    bundle: Bundle | None,
    losses: Floats,
) -> tuple[FadeCurve, list[str]]:
    own, trust = None, 0.0
    if bundle and fade_network.covers_duty(bundle, state.duty):
        own, chance = fade_network.predict_fade(bundle, trend, service, losses)
        trust = min(
            max((chance - PROFILE_COUNTS_FROM) / (PROFILE_COUNTS_ALONE - PROFILE_COUNTS_FROM), 0.0),
            1.0,
        )
    if own and trust == 1:
        return own, ["profile_history"]
    curve, _ = fade_network.predict_fade(any_cell, trend, service, losses)
    if own and trust:
        return curve.blended_with(own, trust), ["history", "profile_history"]
    return curve, ["history"]


def _wear_left_by_r_t(
    state: TrajectoryState, trend: Trend, service: ServiceConditions, any_cell: Bundle
) -> Floats:
    """The wear left, as `trend` counts it, if R_t alone decided."""
    own = read_trend(state.taper.history, 1.0, trend.day_cycles)
    losses_soh = loss_steps(own.level_soh, [EOL_SOH])
    curve, _ = fade_network.predict_fade(any_cell, own, service, losses_soh)
    scale = Pace(trend.day_cycles, service.use).wear / Pace(own.day_cycles, service.use).wear
    return scale * curve.reaches(EOL_SOH)


def _profile_predictions(
    state: TrajectoryState, cycle: float, bundle: Bundle, ratings: Ratings
) -> list[LifePrediction]:
    def fits(model: str) -> bool:
        return model in bundle and (
            ratings.cycles_at_start is not None
            or bundle.settings(model, drift.StepSettings).was_new(state.signature)
        )

    predictions = []
    if (signature := state.signature.read(cycle)) is not None:
        if fits(drift.DRIFT_MODEL):
            predictions.append(drift.prediction(bundle, signature, cycle))
        if fits(chain.CAPACITY_MODEL):
            predictions.append(chain.prediction(bundle, signature, cycle, state.duty.temperature_c))
    if delta_q.EARLY_MODEL in bundle:
        predictions.append(state.early.prediction(bundle, cycle))
    return [prediction for prediction in predictions if prediction]
