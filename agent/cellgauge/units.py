"""Spans of time, and the few numbers that every layer must agree on. Imports nothing."""

MINUTE_S, HOUR_S, DAY_S = 60.0, 3600.0, 86_400.0
YEAR_DAYS = 365.25

Z90 = 1.6449
"""A 90% band reaches this many standard deviations to each side."""

HIGHEST_CHANCE = 0.99
"""No chance is stated as higher: the far tails of a band were never checked."""

MAD_TO_SD = 1.4826
"""A normal distribution's standard deviation, over its median absolute deviation."""

ZERO_CELSIUS_K = 273.15
ROOM_CELSIUS = 25.0
"""The reference temperature. It also stands in where a battery sends none."""

EOL_SOH = 0.8
"""End of life as a share of nominal: what models learn, and what applies unless configured."""

UNIX_TIMES_S = (1e9, 4_102_444_800.0)
"""2001 to 2100. Any other time counts from some other start, as after a clock lost its power."""

HIGHEST_TIME_S = 1e11
"""The year 5138 in seconds, and 1973 in milliseconds: a larger time is in a smaller unit."""


def is_unix(time_s: float) -> bool:
    return UNIX_TIMES_S[0] <= time_s <= UNIX_TIMES_S[1]
