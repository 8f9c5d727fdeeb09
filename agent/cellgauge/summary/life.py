"""The forecast of end of life, in words."""

from cellgauge.summary.fact import Fact, by_model
from cellgauge.summary.standing import Standing
from cellgauge.summary.words import DAY_S, count, duration, sentence

HEADING = "Cycles left"
NEAR_END_SHARE = 0.1  # of the whole life, still left


def cycles_left(standing: Standing) -> tuple[float, float, float] | None:
    """Low, best, high."""
    if not (forecast := standing.known("trajectory")):
        return None
    ends = (forecast[key] for key in ("eol_low", "eol_cycle", "eol_high"))
    low, best, high = (max(end - forecast["cycles"], 0.0) for end in ends)
    return low, best, high


def is_nearly_spent(standing: Standing) -> bool:
    forecast = standing.known("trajectory")
    return bool(forecast and forecast["cycles"] > (1 - NEAR_END_SHARE) * forecast["eol_cycle"])


def sentences(standing: Standing) -> list[str]:
    forecast, left, health = standing.known("trajectory"), cycles_left(standing), standing.health
    if not forecast or not left or not health:
        return []
    if forecast["past_eol"]:
        when = "by" if forecast["reason"] else "at about"
        return [f"It reached its end of life {when} cycle {forecast['eol_cycle']:,.0f}."]
    if health[2] < standing.eol_soh:
        return []  # the forecast is older than this capacity
    low, best, high = left
    text = f"Expect about {count(best, 'more cycle')} (likely {low:,.0f} to {high:,.0f})"
    if days := forecast["remaining_days"]:
        text += f", or {duration(days * DAY_S)} at its recent use"
    return [text + "."]


def left(standing: Standing) -> str | None:
    """For a row of the fleet's table, under HEADING."""
    if not (cycles := cycles_left(standing)):
        return None
    return f"{cycles[1]:.0f} ({cycles[0]:.0f}-{cycles[2]:.0f})" if cycles[2] >= 0.5 else "0"


def facts(standing: Standing) -> list[Fact]:
    return [_forecast(standing)]


def _forecast(standing: Standing) -> Fact:
    if not (forecast := standing.known("trajectory")):
        return Fact("End of life", "unknown", sentence(standing.why_unknown("trajectory")))
    value = (
        f"cycle {forecast['eol_cycle']:,.0f} "
        f"(90% band {forecast['eol_low']:,.0f} to {forecast['eol_high']:,.0f})"
    )
    if forecast["past_eol"]:
        basis = forecast["reason"] or "already passed: read from its capacity history"
        return Fact("End of life", value, sentence(basis))
    method = (forecast["method"] or "").replace("+", " and ")
    basis = (
        f"Forecast at cycle {forecast['cycles']:,.0f} by the method {method}{by_model(forecast)}."
    )
    if forecast["eol_date"]:
        value += f", about {forecast['eol_date']}"
    return Fact("End of life", value, f"{basis} It holds only if the use stays as it has been.")
