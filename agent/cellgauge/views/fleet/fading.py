"""Which batteries fade faster than others of their type.

Fade is not even over a life, so a battery is set against its peers over the same cycles. It is
named only if the least that its bands allow stands out from what their bands allow. It must stand
out by the day too: one that is little used loses more a cycle, and one that works hard more a day.
With no history, as from a broker, the forecasts of batteries of a like age take its place.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cellgauge.samples import Floats
from cellgauge.units import DAY_S
from cellgauge.views.fleet.member import Fleet, Member, Trace
from cellgauge.views.summary import life
from cellgauge.views.summary.sensors import has_current_fault

FEWEST_PEERS, FEWEST_PEERS_SHARE = 4, 0.1
FASTER = 1.5  # times the peers' median
SIGMAS, SIGMA_PER_MAD = 3.0, 1.4826
LEAST_LOSS = 0.02  # of nominal
FEWEST_CYCLES = 5.0
AGES = 128  # at which histories are set side by side
LIKE_AGE = 1.5  # a ratio of cycles
FORECAST_CYCLES = 100


class Comparison(NamedTuple):
    """Losses are shares of nominal."""

    member: Member
    loss: float
    least: float
    most: float
    typical: float
    peers: int
    cycles: tuple[float, float] | None
    """Between which it was lost. None for a forecast, which is per FORECAST_CYCLES."""
    is_fast: bool


@dataclass
class TypeFinding:
    type: str
    size: int
    compared: list[Comparison] = field(default_factory=list)


class _Losses(NamedTuple):
    """One value for each battery."""

    best: Floats
    least: Floats
    most: Floats
    seconds: Floats
    """That the loss takes. NaN or 0 where the clock does not tell."""


def compare(fleet: Fleet) -> list[TypeFinding]:
    """The largest type first."""
    by_type: dict[str, list[Member]] = defaultdict(list)
    for member in fleet.members:
        if member.type:
            by_type[member.type].append(member)
    method = _by_history if fleet.has_history else _by_forecast
    found = [
        TypeFinding(name, len(members), list(method(list(filter(_is_reliable, members)))))
        for name, members in by_type.items()
    ]
    return sorted(found, key=lambda finding: (-finding.size, finding.type))


def _is_reliable(member: Member) -> bool:
    standing = member.standing
    doubted = standing.is_provisional or standing.rests_on_bms or has_current_fault(standing)
    return standing.health is not None and not doubted


def _by_history(members: list[Member]) -> Iterator[Comparison]:
    traces: dict[Member, Trace] = {member: member.trace for member in members if member.trace}
    if len(traces) <= FEWEST_PEERS:
        return
    all_cycles = np.concatenate([trace.cycles for trace in traces.values()])
    ages = np.quantile(all_cycles, np.linspace(0, 1, AGES))
    seen = np.array([(ages >= t.cycles[0]) & (ages <= t.cycles[-1]) for t in traces.values()])
    # Beyond its last reading, a battery keeps its last values.
    health, half_band, time_s = np.stack([_at(ages, trace) for trace in traces.values()], axis=1)
    others = seen.T.astype(float) @ seen - 1
    enough = others >= max(FEWEST_PEERS, FEWEST_PEERS_SHARE * len(traces))
    spans = np.where(enough, ages - ages[:, np.newaxis], 0.0)

    for own, member in enumerate(traces):
        own_spans = spans * np.outer(seen[own], seen[own])
        first, last = np.unravel_index(own_spans.argmax(), spans.shape)
        if own_spans[first, last] < FEWEST_CYCLES:
            continue
        loss = health[:, first] - health[:, last]
        doubt = np.hypot(half_band[:, first], half_band[:, last])
        started = seen[:, first] & (np.arange(len(traces)) != own)
        lasted = started & seen[:, last]
        # Those that wore out sooner count too, or only the long-lived would be left to compare.
        peers = lasted | (started & (loss > np.median(loss[lasted])))
        losses = _Losses(loss, loss - doubt, loss + doubt, time_s[:, last] - time_s[:, first])
        found = _judge(member, losses, own, peers, (ages[first], ages[last]))
        yield found._replace(is_fast=found.is_fast and found.least > LEAST_LOSS)


def _at(ages: Floats, trace: Trace) -> Floats:
    return np.array([np.interp(ages, trace.cycles, values) for values in trace[1:]])


def _by_forecast(members: list[Member]) -> Iterator[Comparison]:
    rates = {member: rate for member in members if (rate := _forecast_loss(member))}
    if len(rates) <= FEWEST_PEERS:
        return
    losses = _Losses(*np.array(list(rates.values())).T)
    cycles = np.array([member.cycles for member in rates], float)
    for own, member in enumerate(rates):
        peers = (cycles <= LIKE_AGE * cycles[own]) & (cycles[own] <= LIKE_AGE * cycles)
        peers[own] = False
        if peers.sum() >= FEWEST_PEERS:
            yield _judge(member, losses, own, peers, None)


def _forecast_loss(member: Member) -> tuple[float, float, float, float] | None:
    """In FORECAST_CYCLES, at the mean pace from here to its end of life."""
    forecast, health = member.standing.known("trajectory"), member.standing.health
    if not forecast or not health or life.rests_on_papers(forecast):
        return None
    left, margins = life.cycles_left(forecast), np.array(health) - member.standing.eol_soh
    if not left or left[1] < FEWEST_CYCLES or margins[1] < LEAST_LOSS:
        return None
    least, best, most = FORECAST_CYCLES * margins / np.maximum(left[::-1], 1.0)
    cycle_s = DAY_S * (forecast["remaining_days"] or 0.0) / left[1]
    return best, least, most, FORECAST_CYCLES * cycle_s


def _judge(
    member: Member,
    losses: _Losses,
    own: int,
    peers: np.ndarray,
    cycles: tuple[float, float] | None,
) -> Comparison:
    best, least, most, seconds = losses
    typical = float(np.median(best[peers]))
    scatter = SIGMA_PER_MAD * float(np.median(abs(best[peers] - typical)))
    bar = max(FASTER * typical, typical + SIGMAS * scatter, float(np.median(most[peers])))
    is_fast = least[own] > bar
    timed = peers & (seconds > 0)
    if seconds[own] > 0 and timed.any():
        is_fast &= least[own] / seconds[own] > FASTER * np.median(best[timed] / seconds[timed])
    return Comparison(
        member, best[own], least[own], most[own], typical, int(peers.sum()), cycles, bool(is_fast)
    )
