"""Asks every method that fits a battery, and joins the answers into one set of futures."""

from dataclasses import dataclass, replace

from cellgauge.config.battery import Ratings
from cellgauge.health.trajectory.bands.blend import Opinion, blend
from cellgauge.health.trajectory.bands.fade_curve import Fade, ladder
from cellgauge.health.trajectory.bands.futures import Futures
from cellgauge.health.trajectory.bands.level import Level, Loss
from cellgauge.health.trajectory.early_life import delta_q
from cellgauge.health.trajectory.extrapolation import fade_network, r_t
from cellgauge.health.trajectory.extrapolation.fade_network import Service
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

# Chances that a history is of its profile's kind: from which that model counts, and counts alone.
DOUBTFUL, CONVINCING = 0.1, 0.6
ANY_CELL_METHODS = {"history", "r_t", "datasheet"}
WIDEST_LIFE_RATIO = 50.0  # late over early life left
PAST_END_LOOKS_SOH = 0.05  # how much further the curve of a spent battery runs
LEAST_PROFILE_CYCLES_PER_DAY = (
    0.5  # a profile's cells never stood, so it says nothing of one that does
)

# Until it has been watched for either of these, a battery's use is assumed.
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
    """One of these is false where it would rest on nothing but an assumed use."""

    @property
    def has_a_profile(self) -> bool:
        return not set(self.methods) <= ANY_CELL_METHODS


@dataclass(frozen=True, slots=True)
class Question:
    """The battery as it stands."""

    state: TrajectoryState
    ratings: Ratings
    level: Level
    is_spent: bool
    served_days: float | None
    """Since it entered service."""

    @property
    def target_soh(self) -> float:
        eol_soh = self.ratings.eol_soh
        return min(self.level.best, eol_soh) - PAST_END_LOOKS_SOH if self.is_spent else eol_soh

    def losses_soh(self, level_soh: float) -> Floats:
        warranty_soh = self.ratings.warranty_soh or self.ratings.eol_soh
        return ladder(level_soh, [self.target_soh, EOL_SOH, warranty_soh])


def from_history(question: Question, trend: Trend, bundle: Bundle | None) -> Forecast | None:
    """None if its band is so wide that it says nothing."""
    state, ratings = question.state, question.ratings
    use = state.clock.recent_use()
    pace = Pace(trend.day_cycles, use)
    before = _age_at(trend.first, state, trend.span, ratings, question.served_days)
    any_cell = shipped_bundle(ANY_CELL)
    if bundle and fade_network.is_for_any_cell(bundle):
        any_cell, bundle = bundle, None
    if use.cycles <= LEAST_PROFILE_CYCLES_PER_DAY * use.days:
        bundle = None
    service, losses_soh = Service(use, before), question.losses_soh(trend.level_soh)
    curve, methods = _ask_networks(state, trend, service, any_cell, bundle, losses_soh)

    if trend.level_soh > EOL_SOH:
        left, cycle = curve.reaches(EOL_SOH), trend.last.cycles
        if methods == ["history"] and state.taper.follows(trend):
            by_taper = _by_taper(state, trend, service, any_cell)
            if (by_taper < left).any():
                left, methods = r_t.shortened(left, by_taper, trend.span_wear), ["history", "r_t"]
        own = Opinion("history", cycle + left * pace.cycles_per_wear)
        opinions = _opinions(state, cycle, bundle, ratings) if bundle else []
        if more := list(filter(own.overlaps, opinions)):  # the rest do not track its own fade
            left = (blend([own, *more], cycle) - cycle) / pace.cycles_per_wear
            methods += [opinion.method for opinion in more]
        if (datasheet := Datasheet.of(ratings)).given:
            shown = datasheet.wear_shown(trend.soh[0], pace)
            worn = trend.span_wear + (before.wear(pace.day_cycles) if before else shown)
            left, methods = datasheet.weigh_in(left, pace, worn), [*methods, "datasheet"]
        curve = curve.through(EOL_SOH, left)
    early, _, late = curve.reaches(question.target_soh)
    if late > max(WIDEST_LIFE_RATIO * early, trend.span_wear):
        return None
    if bundle is None or set(methods) <= ANY_CELL_METHODS:
        bundle = any_cell
    futures = Futures.of(curve, question.level)
    return Forecast(futures, question.target_soh, pace, methods, bundle.label, in_days=use.days > 0)


def from_usual_lives(
    question: Question, loss: Loss | None, is_watched: bool, beside: Forecast | None = None
) -> Forecast:
    """It can be mixed with `beside`."""
    state, ratings, served_days = question.state, question.ratings, question.served_days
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
    losses = beside.futures.losses_soh[1:] if beside else question.losses_soh(question.level.best)
    futures = typical_lives.futures(question.level, past, datasheet, pace, losses)
    grounds = {
        "ageing": is_watched,
        "in_service": served_days is not None,
        "datasheet": datasheet.given,
    }
    return Forecast(
        futures, question.target_soh, pace, [name for name, given in grounds.items() if given],
        in_cycles=pace_known or not timed, in_days=pace_known or timed,
    )  # fmt: skip


def mixed(usual: Forecast, own: Forecast, own_share: float) -> Forecast:
    futures = usual.futures.mixed_with(own.futures, own_share)
    return replace(own, futures=futures, methods=list(dict.fromkeys(own.methods + usual.methods)))


def _assumed_use(datasheet: Datasheet, timed: bool) -> Age:
    """A datasheet that gives one life is taken at its word."""
    if not timed:
        return Age(cycles=1.0)
    cycles = 0.0 if datasheet.years and not datasheet.cycles else TYPICAL_CYCLES_PER_DAY
    return Age(cycles, 1.0, 1.0)


def _age_at(
    then: Age, state: TrajectoryState, use: Age, ratings: Ratings, served_days: float | None
) -> Age | None:
    """From new. The clock that the owner did not give is taken to have run as in `use`."""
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
    service: Service,
    any_cell: Bundle,
    bundle: Bundle | None,
    losses: Floats,
) -> tuple[Fade, list[str]]:
    own, trust = None, 0.0
    if bundle and fade_network.serves(bundle, state.duty):
        own, chance = fade_network.ask(bundle, trend, service, losses)
        trust = min(max((chance - DOUBTFUL) / (CONVINCING - DOUBTFUL), 0.0), 1.0)
    if own and trust == 1:
        return own, ["profile_history"]
    curve, _ = fade_network.ask(any_cell, trend, service, losses)
    if own and trust:
        return curve.towards(own, trust), ["history", "profile_history"]
    return curve, ["history"]


def _by_taper(state: TrajectoryState, trend: Trend, service: Service, any_cell: Bundle) -> Floats:
    """The wear left, as `trend` counts it, if R_t alone decided."""
    own = read_trend(state.taper.history, 1.0, trend.day_cycles)
    losses_soh = ladder(own.level_soh, [EOL_SOH])
    curve, _ = fade_network.ask(any_cell, own, service, losses_soh)
    scale = Pace(trend.day_cycles, service.use).wear / Pace(own.day_cycles, service.use).wear
    return scale * curve.reaches(EOL_SOH)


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
        if fits(drift.DRIFT_MODEL):
            opinions.append(drift.opinion(bundle, signature, cycle))
        if fits(chain.CAPACITY_MODEL):
            opinions.append(chain.opinion(bundle, signature, cycle, state.duty.temperature_c))
    if delta_q.EARLY_MODEL in bundle:
        opinions.append(state.early.opinion(bundle, cycle))
    return [opinion for opinion in opinions if opinion]
