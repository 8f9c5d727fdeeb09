"""The voltage's relaxation in the rest after a charge: ReVC, ReVD and tReVD of Tao et al. (2025).

tReVD depends on a lowest voltage that is known only at the end. So the lowest voltage so far is
kept at times that lie ever further apart, and tReVD is interpolated between them.
"""

from cellgauge.features.jit import Record, part, record

RELAXATION_POINTS = 112
SPACING_FACTOR = 1.1
SPACING_S = 0.5
DROP_SHARE = 0.8
SHORTEST_REST_S = 30.0

RELAXATION = record(
    open="?",
    disturbed="?",  # current flowed again, so that the rest is over
    count="i8",
    start_s="f8",
    end_s="f8",
    end_v="f8",
    interval_s="f8",
    re_vc_v="f8",
    re_vd_v="f8",
    t_re_vd_s="f8",
    elapsed_s=("f8", RELAXATION_POINTS),
    lowest_v=("f8", RELAXATION_POINTS),
)


@part
def begin(rest: Record, point: Record) -> None:
    rest.open, rest.disturbed, rest.count = True, False, 2
    rest.start_s = rest.end_s = point.time_s
    rest.interval_s, rest.re_vc_v = point.interval_s, point.previous_v - point.voltage_v
    rest.elapsed_s[0] = rest.elapsed_s[1] = 0.0
    rest.end_v = rest.lowest_v[0] = rest.lowest_v[1] = point.voltage_v


@part
def add(rest: Record, point: Record) -> None:
    """The last point follows the samples, until it is far enough from the point before to stay."""
    last = rest.count - 1
    lowest_v = min(rest.lowest_v[last], point.voltage_v)
    due_s = SPACING_FACTOR * rest.elapsed_s[last - 1] + SPACING_S
    if rest.elapsed_s[last] >= due_s and rest.count < RELAXATION_POINTS:
        rest.count += 1
        last += 1
    rest.elapsed_s[last], rest.lowest_v[last] = point.time_s - rest.start_s, lowest_v
    rest.end_s, rest.end_v = point.time_s, point.voltage_v


@part
def finish(rest: Record) -> bool:
    """Close the rest. Returns whether it was long enough to report."""
    rest.open = False
    rest.re_vd_v = rest.lowest_v[0] - rest.lowest_v[rest.count - 1]
    rest.t_re_vd_s = 0.0
    level_v = rest.lowest_v[0] - DROP_SHARE * rest.re_vd_v
    for index in range(1, rest.count):
        above_v, below_v = rest.lowest_v[index - 1], rest.lowest_v[index]
        if above_v > level_v >= below_v:
            from_s, to_s = rest.elapsed_s[index - 1], rest.elapsed_s[index]
            rest.t_re_vd_s = from_s + (to_s - from_s) * (above_v - level_v) / (above_v - below_v)
    return rest.end_s - rest.start_s >= SHORTEST_REST_S
