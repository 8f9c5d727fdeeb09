"""Asks every method that fits a battery, and blends the answers into one fade."""

from dataclasses import dataclass

from cellgauge.config.battery import Ratings
from cellgauge.health.trajectory import chain, drift, early, fade, taper
from cellgauge.health.trajectory.blend import Opinion, blend
from cellgauge.health.trajectory.clock import Age
from cellgauge.health.trajectory.curve import Fade, ladder
from cellgauge.health.trajectory.fade import Service
from cellgauge.health.trajectory.papers import Datasheet
from cellgauge.health.trajectory.state import TrajectoryState
from cellgauge.health.trajectory.trend import Trend, read_trend
from cellgauge.health.trajectory.wear import Pace
from cellgauge.models.bundle import Bundle, shipped_bundle
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH

# Chances that a history is of its profile's kind: from which that model counts, and counts alone.
DOUBTFUL, CONVINCING = 0.1, 0.6
ANY_CELL_METHODS = {"history", "r_t", "datasheet"}
PAST_END_LOOKS_SOH = 0.05  # how much further the curve of a spent battery runs
LEAST_CYCLES_PER_DAY = 0.5  # a profile's cells never stood, so it says nothing of one that does

# Until it has been watched for either of these, a battery's use is assumed.
PACE_DAYS, PACE_CYCLES = 14.0, 10.0
TYPICAL_CYCLES_PER_DAY = 0.5
LEAST_DATED_DAYS = 30.0


@dataclass(frozen=True, slots=True)
class Forecast:
    fade: Fade
    target_soh: float
    """The threshold, or a lower level for a battery that is past it."""
    pace: Pace
    since: float
    """The wear since the capacity that `fade` starts from."""
    methods: list[str]
    model: str | None = None
    in_cycles: bool = True
    in_days: bool = True
    """One of these is false where it would rest on nothing but an assumed use."""


def from_history(
    state: TrajectoryState,
    trend: Trend,
    bundle: Bundle | None,
    ratings: Ratings,
    served_days: float | None,
) -> Forecast:
    """`served_days` is the time since it entered service."""
    target_soh, losses_soh = _losses(trend.level_soh, ratings)
    now, use = state.clock.age, state.clock.recent_use()
    pace = Pace(trend.day_cycles, use)
    before = _age_at(trend.first, state, trend.span, ratings, served_days)
    any_cell = shipped_bundle(fade.ANY_CELL)
    if bundle and fade.is_for_any_cell(bundle):
        any_cell, bundle = bundle, None
    if use.cycles <= LEAST_CYCLES_PER_DAY * use.days:
        bundle = None
    service = Service(use, before)
    curve, methods = _ask_networks(state, trend, service, any_cell, bundle, losses_soh)

    if trend.level_soh > EOL_SOH:
        left, cycle = curve.reaches(EOL_SOH), trend.last.cycles
        if methods == ["history"] and state.taper.covers(trend.first, trend.last):
            by_taper = _by_taper(state, trend, service, any_cell)
            if (by_taper < left).any():
                left, methods = taper.shortened(left, by_taper, trend.span_wear), ["history", "r_t"]
        if bundle and (more := _opinions(state, cycle, bundle, ratings)):
            own = Opinion("history", cycle + left * pace.cycles_per_wear)
            left = (blend([own, *more], cycle) - cycle) / pace.cycles_per_wear
            methods += [opinion.method for opinion in more]
        if (datasheet := Datasheet.of(ratings)).given:
            shown = datasheet.wear_shown(trend.soh[0], pace)
            worn = trend.span_wear + (before.wear(pace.day_cycles) if before else shown)
            left, methods = datasheet.weigh_in(left, pace, worn), [*methods, "datasheet"]
        curve = curve.through(EOL_SOH, left)
    if bundle is None or set(methods) <= ANY_CELL_METHODS:
        bundle = any_cell
    since = now.since(trend.last).wear(pace.day_cycles)
    return Forecast(curve, target_soh, pace, since, methods, bundle.label, in_days=use.days > 0)


def from_papers(
    state: TrajectoryState, soh: float, sd_soh: float, ratings: Ratings, served_days: float | None
) -> Forecast | None:
    """From one capacity. None with neither a date nor a datasheet."""
    datasheet = Datasheet.of(ratings)
    if served_days is None and not datasheet.given:
        return None
    now, use = state.clock.age, state.clock.recent_use()
    pace_known = use.days >= PACE_DAYS or (use.cycles >= PACE_CYCLES and use.days > 0)
    dated = (served_days or 0.0) >= LEAST_DATED_DAYS
    timed = dated or bool(datasheet.years) or not datasheet.cycles
    if not pace_known and served_days and dated and ratings.cycles_at_start:
        use, pace_known = Age(now.cycles, served_days, served_days), True
    if not pace_known:
        use = _assumed_use(datasheet, timed)
    pace = Pace(datasheet.day_cycles, use)
    age = _age_at(now, state, use, ratings, served_days)
    target_soh, losses_soh = _losses(soh, ratings)
    worn = age.wear(pace.day_cycles) if age else None
    curve = datasheet.first_fade(soh, sd_soh, worn, pace, losses_soh)
    grounds = {"in_service": served_days is not None, "datasheet": datasheet.given}
    return Forecast(
        curve, target_soh, pace, 0.0, [name for name, given in grounds.items() if given],
        in_cycles=pace_known or not timed, in_days=pace_known or timed,
    )  # fmt: skip


def _assumed_use(datasheet: Datasheet, timed: bool) -> Age:
    """A datasheet that gives one life is taken at its word."""
    if not timed:
        return Age(cycles=1.0)
    cycles = 0.0 if datasheet.years and not datasheet.cycles else TYPICAL_CYCLES_PER_DAY
    return Age(cycles, 1.0, 1.0)


def _losses(level_soh: float, ratings: Ratings) -> tuple[float, Floats]:
    eol_soh = ratings.eol_soh
    target_soh = eol_soh if level_soh > eol_soh else level_soh - PAST_END_LOOKS_SOH
    levels_soh = [target_soh, EOL_SOH, ratings.warranty_soh or eol_soh]
    return target_soh, ladder(level_soh, levels_soh)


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
    if bundle and fade.serves(bundle, state.duty):
        own, chance = fade.ask(bundle, trend, service, losses)
        trust = min(max((chance - DOUBTFUL) / (CONVINCING - DOUBTFUL), 0.0), 1.0)
    if own and trust == 1:
        return own, ["profile_history"]
    curve, _ = fade.ask(any_cell, trend, service, losses)
    if own and trust:
        return curve.towards(own, trust), ["history", "profile_history"]
    return curve, ["history"]


def _by_taper(state: TrajectoryState, trend: Trend, service: Service, any_cell: Bundle) -> Floats:
    """The wear left, as `trend` counts it, if R_t alone decided."""
    own = read_trend(state.taper.history, 1.0, trend.day_cycles)
    losses_soh = ladder(own.level_soh, [EOL_SOH])
    curve, _ = fade.ask(any_cell, own, service, losses_soh)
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
        if fits(drift.MODEL):
            opinions.append(drift.opinion(bundle, signature, cycle))
        if fits(chain.CAPACITY_MODEL):
            opinions.append(chain.opinion(bundle, signature, cycle, state.duty.temperature_c))
    if early.MODEL in bundle:
        opinions.append(state.early.opinion(bundle, cycle))
    return [opinion for opinion in opinions if opinion]
