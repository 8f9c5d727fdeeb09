"""Which batteries fade faster than others of their type.

Fade is not even over a life, so a battery is compared with its peers over the same cycles. It is
named only if the least loss that its band allows stands out from theirs.

It must also stand out by the day. A battery that is little used loses more a cycle, and one that
works hard loses more a day.

Only the loss is compared, so a vague capacity is no obstacle. A broker has no history. There, each
battery's whole loss is compared with those of others that were watched as long.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from cellgauge.samples import Floats
from cellgauge.units import MAD_TO_SD
from cellgauge.views.fleet.member import Fleet, Member, Trace
from cellgauge.views.summary import ageing
from cellgauge.views.summary.ageing import YEAR_S
from cellgauge.views.summary.sensors import has_current_fault
from cellgauge.views.thinning import thinned

FEWEST_PEERS, FEWEST_PEERS_SHARE = 4, 0.1
FASTER = 1.5  # times the peers' median
PEER_SIGMAS = 3.0
LEAST_FAST_LOSS = 0.02  # of nominal
FEWEST_CYCLES = 5.0
AGES = 128  # at which histories are set side by side
LIKE_AGE = 1.5  # a ratio of the times watched
MOST_PEERS = 500


class Comparison(NamedTuple):
    """Losses are shares of nominal."""

    member: Member
    loss: float
    least: float
    most: float
    typical: float
    peers: int
    cycles: tuple[float, float] | None
    """The cycles between which the loss was compared. None for a loss a year."""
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
    other_clock: Floats
    """The seconds of a loss over cycles, or the cycles of a loss a year. 0 or NaN if not known."""


def compare(fleet: Fleet) -> list[TypeFinding]:
    """The largest type first."""
    by_type: dict[str, list[Member]] = defaultdict(list)
    for member in fleet.members:
        if member.type:
            by_type[member.type].append(member)
    method = _by_history if fleet.has_history else _by_loss
    found = [
        TypeFinding(name, len(members), list(method(list(filter(_is_reliable, members)))))
        for name, members in by_type.items()
    ]
    return sorted(found, key=lambda finding: (-finding.size, finding.type))


def _is_reliable(member: Member) -> bool:
    standing = member.standing
    only_told = standing.rests_on_bms and not ageing.of(standing)
    doubted = standing.is_provisional or only_told or has_current_fault(standing)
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

    @cache
    def widest_span(first: int, last: int) -> tuple[int, int]:
        within = spans[first : last + 1, first : last + 1]
        start, end = np.unravel_index(within.argmax(), within.shape)
        return first + int(start), first + int(end)

    @lru_cache(maxsize=AGES)
    def between(first: int, last: int) -> tuple[_Losses, np.ndarray]:
        loss = health[:, first] - health[:, last]
        doubt = np.hypot(half_band[:, first], half_band[:, last])
        lasted = seen[:, first] & seen[:, last]
        # Those that wore out sooner count too, or only the long-lived would be left to compare.
        peers = np.flatnonzero(lasted | (seen[:, first] & (loss > np.median(loss[lasted]))))
        losses = _Losses(loss, loss - doubt, loss + doubt, time_s[:, last] - time_s[:, first])
        return losses, peers[_some_of(len(peers))]

    for own, member in enumerate(traces):
        if not len(at := np.flatnonzero(seen[own])):
            continue
        first, last = widest_span(at[0], at[-1])
        if spans[first, last] >= FEWEST_CYCLES:
            losses, peers = between(first, last)
            found = _judge(member, losses, own, peers[peers != own], (ages[first], ages[last]))
            yield found._replace(is_fast=found.is_fast and found.least > LEAST_FAST_LOSS)


def _at(ages: Floats, trace: Trace) -> Floats:
    return np.array([np.interp(ages, trace.cycles, values) for values in trace[1:]])


def _by_loss(members: list[Member]) -> Iterator[Comparison]:
    fades = {m: fade for m in members if (fade := ageing.fade(m.standing)) and fade.yearly}
    if len(fades) <= FEWEST_PEERS:
        return
    least, best, most = np.array([fade.yearly for fade in fades.values()]).T
    spans_s = np.array([fade.span_s for fade in fades.values()])
    cycles_a_year = np.array([member.cycles or 0.0 for member in fades]) * YEAR_S / spans_s
    losses, others = _Losses(best, least, most, cycles_a_year), _some_of(len(fades))
    for own, member in enumerate(fades):
        ratios = spans_s[others] / spans_s[own]
        peers = others[(ratios <= LIKE_AGE) & (ratios >= 1 / LIKE_AGE) & (others != own)]
        if len(peers) >= FEWEST_PEERS:
            found = _judge(member, losses, own, peers, None)
            yield found._replace(is_fast=found.is_fast and fades[member].low > LEAST_FAST_LOSS)


def _some_of(count: int) -> np.ndarray:
    """The indices of enough peers to tell what is typical."""
    return thinned(np.arange(count), MOST_PEERS)


def _judge(
    member: Member,
    losses: _Losses,
    own: int,
    peers: np.ndarray,
    cycles: tuple[float, float] | None,
) -> Comparison:
    best, least, most, clock = losses
    typical = float(np.median(best[peers]))
    is_fast = least[own] > FASTER * typical
    if is_fast:
        scatter = MAD_TO_SD * float(np.median(abs(best[peers] - typical)))
        is_fast = least[own] > max(typical + PEER_SIGMAS * scatter, float(np.median(most[peers])))
    if is_fast and clock[own] > 0 and len(timed := peers[clock[peers] > 0]):
        is_fast = least[own] / clock[own] > FASTER * np.median(best[timed] / clock[timed])
    return Comparison(
        member, best[own], least[own], most[own], typical, len(peers), cycles, bool(is_fast)
    )
