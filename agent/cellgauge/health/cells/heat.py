"""The alert for overheating, in words. `features/heat.py` detects it."""

import math

from cellgauge.config.battery import Ratings
from cellgauge.features.heat import WORSE_K
from cellgauge.features.phases import Heat
from cellgauge.health.alerts import Finding

OVER_TEMPERATURE = "over_temperature"


def describe(heat: Heat, ratings: Ratings) -> dict[str, Finding | None]:
    if not heat.active:
        return {OVER_TEMPERATURE: None}
    limit_celsius = ratings.temperature_max_c
    rising = " and is rising fast" if heat.rises_fast else ""
    message = (
        f"the temperature has reached {heat.celsius:.0f} °C{rising}, against a limit of "
        f"{limit_celsius:g} °C: stop charging and loading the battery, keep clear of it while it "
        "is hot, and have it inspected before it is used again"
    )
    # Exponential, so that each further step that the kernel reports sends the alert again.
    severity = math.exp((heat.celsius - limit_celsius) / WORSE_K)
    return {OVER_TEMPERATURE: Finding(message, severity)}
