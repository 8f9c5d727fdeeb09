"""How fast a battery fades, and why. Results stored by an earlier release have no `ageing`."""

from typing import NamedTuple

from cellgauge.units import DAY_S, YEAR_DAYS
from cellgauge.views.summary.fact import Fact
from cellgauge.views.summary.standing import Message, Standing
from cellgauge.views.words import day, duration

YEAR_S = YEAR_DAYS * DAY_S
LEAST_FOR_A_RATE_S = 60 * DAY_S  # a year cannot be told from less
WIDEST_LOSS_BAND = 0.5  # a vaguer loss is only what time alone might have taken
AGEING_MODES = {"lithium": "Lithium", "anode": "Anode material", "cathode": "Cathode material"}


class Fade(NamedTuple):
    """A loss and its band, as shares of the capacity at `since_s`."""

    low: float
    lost: float
    high: float
    since_s: float
    span_s: float

    @property
    def is_proven(self) -> bool:
        return self.low > 0

    @property
    def yearly(self) -> tuple[float, float, float] | None:
        if self.span_s < LEAST_FOR_A_RATE_S:
            return None
        years = self.span_s / YEAR_S
        return self.low / years, self.lost / years, self.high / years


def of(standing: Standing) -> Message:
    return standing.latest.get("capacity", {}).get("ageing") or {}


def fade(standing: Standing) -> Fade | None:
    """The loss so far. None in the first day, and once its band has grown too wide."""
    if not (loss := (ageing := of(standing)).get("capacity")):
        return None
    span_s = standing.latest["capacity"]["time_s"] - ageing["since_s"]
    found = Fade(loss["low"], loss["lost"], loss["high"], ageing["since_s"], span_s)
    return found if span_s >= DAY_S and found.high - found.low < WIDEST_LOSS_BAND else None


def percent(share: float) -> str:
    """With no more digits than a fade is known to, and no sign."""
    return f"{max(share, 0.0):.{0 if share >= 0.0995 else 1}%}"


def percents(low: float, high: float) -> str:
    if percent(low) == percent(high):
        return f"{100 * max(low, 0.0):.1f} to {max(high, 0.0):.1%}"
    return f"{percent(low).removesuffix('%')} to {percent(high)}"


def main_cause(standing: Standing) -> str | None:
    """The electrode that has surely lost more than the lithium, or else the lithium."""
    ageing = of(standing)
    if not (lithium := ageing.get("lithium")):
        return None
    beyond = [
        key for key in AGEING_MODES if ageing.get(key) and ageing[key]["low"] > lithium["lost"]
    ]
    return max(beyond, key=lambda key: ageing[key]["lost"], default="lithium")


def facts(standing: Standing) -> list[Fact]:
    if not (found := fade(standing)):
        return []
    value = f"{percent(found.lost)} in {duration(found.span_s)}"
    value += f" (90% band {percents(found.low, found.high)})"
    basis = f"Of what it held at {day(found.since_s)}. An error in the level does not change it."
    ageing = of(standing)
    causes = [
        f"{name} {percent(ageing[key]['lost'])}"
        for key, name in AGEING_MODES.items()
        if ageing[key]
    ]
    if causes and found.is_proven:
        basis += f" Lost with it: {', '.join(causes).lower()}."
    return [Fact("Loss", value, basis)]
