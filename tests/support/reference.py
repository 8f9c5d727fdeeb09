"""The kernels' features in plain NumPy, over a whole log at once.

The tests hold the kernels against these, and the benchmarks race them. They expect a clean log:
level steps, and no current against the sweep's way while it lasts.
"""

import numpy as np

from cellgauge.features import interval, relaxation, soc, steps, sweep, throughput


def directions(current_a, nominal_ah):
    return np.sign(current_a) * (np.abs(current_a) > interval.REST_C_RATE * nominal_ah)


def intervals(time_s, voltage_v, current_a, nominal_ah):
    """Gap flag, seconds and charge of the interval before each sample."""
    before_a, before_v = np.roll(current_a, 1), np.roll(voltage_v, 1)
    seconds = np.diff(time_s, prepend=-np.inf)
    taper = (before_a / 4 < current_a) & (current_a < 0.98 * before_a)
    taper &= directions(before_a, nominal_ah) == 1
    taper &= np.abs(voltage_v - before_v) <= interval.TAPER_STEP_V
    gap = seconds > np.where(taper, interval.LONGEST_TAPER_S, interval.LONGEST_USUAL_S)
    seconds[gap] = 0
    larger_a = np.maximum(np.abs(current_a), np.abs(before_a))
    edge = np.abs(current_a - before_a) > interval.EDGE_SHARE * larger_a
    mean_a = np.where(edge, current_a, (before_a + current_a) / 2)
    mean_a[taper] = (before_a - current_a)[taper] / np.log(before_a[taper] / current_a[taper])
    return gap, seconds, mean_a * seconds / 3600


def sweeps(time_s, direction, gap, way):
    """The rows of each charge (`way` 1) or discharge (-1), without its pauses."""
    rows = np.flatnonzero(direction == way)
    paused = (np.diff(rows) > 1) & (
        time_s[rows[1:] - 1] - time_s[rows[:-1]] > sweep.LONGEST_SWEEP_PAUSE_S
    )
    interrupted = np.diff(np.cumsum(gap | (direction == -way))[rows]) > 0
    return np.split(rows, np.flatnonzero(paused | interrupted) + 1) if len(rows) else []


def crossings(voltage_v, charge_ah, levels_v):
    after = np.searchsorted(np.maximum.accumulate(voltage_v), levels_v)
    crossed = (after > 0) & (after < len(voltage_v))
    high, result = after[crossed], np.full(len(levels_v), np.nan)
    share = (levels_v[crossed] - voltage_v[high - 1]) / (voltage_v[high] - voltage_v[high - 1])
    result[crossed] = charge_ah[high - 1] + share * (charge_ah[high] - charge_ah[high - 1])
    return result


def curve(voltage_v, charge_ah, seconds, at_ah):
    """Energy and flowing time at each charge, with voltage linear in charge between samples."""
    q, v = np.r_[0, charge_ah], np.r_[voltage_v[0], voltage_v]
    energy_wh = np.r_[0, np.cumsum(np.diff(q) * (v[1:] + v[:-1]) / 2)]
    low = np.searchsorted(q, at_ah, side="right") - 1
    partial_wh = (at_ah - q[low]) * (v[low] + np.interp(at_ah, q, v)) / 2
    return energy_wh[low] + partial_wh, np.interp(at_ah, q, np.r_[0, np.cumsum(seconds)])


def step_features(time_s, voltage_v, current_a, charge_ah, seconds):
    """A dict of arrays with an entry for each step, and the seconds at constant voltage."""
    changes = np.flatnonzero(np.abs(np.diff(current_a)) > steps.LEVEL_SHARE * current_a[:-1]) + 1
    first, last = np.r_[0, changes], np.r_[changes, len(time_s)] - 1
    level_a = np.repeat(current_a[first], last - first + 1)
    on_level = np.abs(current_a - level_a) <= steps.LEVEL_SHARE * level_a
    last = first + np.add.reduceat(on_level, first) - 1  # a taper may follow with no jump
    lasted = time_s[last] - time_s[first] + seconds[first] >= steps.LASTS_S
    real = lasted & (last - first + 1 >= steps.LASTS_SAMPLES)
    first, last = first[real], last[real]
    total_a = np.r_[0, np.cumsum(current_a)]
    mean_a = (total_a[last + 1] - total_a[first]) / (last - first + 1)
    rise_v = voltage_v[last] - voltage_v[first]
    slope = (voltage_v[last] - voltage_v[last - 2]) / (time_s[last] - time_s[last - 2])
    old, new = last[:-1], first[1:]
    drift_v = slope[:-1] * (time_s[new] - time_s[old]) * (1 + current_a[new] / current_a[old]) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        ohmic = (voltage_v[new] - voltage_v[old] - drift_v) / (current_a[new] - current_a[old])
    features = {
        "current_a": mean_a,
        "duration_s": time_s[last] - time_s[first] + seconds[first],
        "cutoff_v": voltage_v[last],
        "charge_ah": charge_ah[last] - np.r_[0, charge_ah][first],
        "gradient_v_per_s": rise_v / (time_s[last] - time_s[first]),
        "lumped_ohm": rise_v / mean_a,
        "ohmic_ohm": ohmic,
    }
    if len(first) > 1:
        lowest = first[-1] + np.argmin(voltage_v[first[-1] : last[-1] + 1])
        features["vc_v"] = voltage_v[first[-1]] - voltage_v[last[-2]]
        features["vd_v"] = voltage_v[first[-1]] - voltage_v[lowest]
        features["t_vd_s"] = time_s[lowest] - time_s[first[-1]]
    return features, seconds[last[-1] + 1 if len(last) else 0 :].sum()


def rest_features(time_s, voltage_v, charged_v):
    lowest_v = np.minimum.accumulate(voltage_v)
    drop_v = voltage_v[0] - lowest_v[-1]
    level_v = voltage_v[0] - relaxation.DROP_SHARE * drop_v
    reached_s = crossings(-lowest_v, time_s - time_s[0], np.array([-level_v]))[0] if drop_v else 0
    return {"re_vc_v": charged_v - voltage_v[0], "re_vd_v": drop_v, "t_re_vd_s": reached_s}


def soc_span(soc_pct, charge_ah, nominal_ah):
    """Points of SOC and the charge between its changes, in a charge with no pause."""
    changes = np.flatnonzero(np.diff(soc_pct)) + 1
    change_pct, change_ah = np.diff(soc_pct[changes]), np.diff(charge_ah[changes])
    real = np.abs(change_pct) <= soc.JUMP_FACTOR * 100 * change_ah / nominal_ah + soc.JUMP_FLOOR_PCT
    return change_pct[real].sum(), change_ah[real].sum()


def totals(samples, ratings, seconds, interval_ah, direction):
    voltage_v, hot = samples.voltage_v, samples.temperature_c > ratings.temperature_max_c
    same_load = direction == np.roll(direction, 1)
    energy_wh = interval_ah * np.where(
        same_load, (voltage_v + np.roll(voltage_v, 1)) / 2, voltage_v
    )
    cold, deep = (
        samples.temperature_c < ratings.temperature_min_c,
        ratings.v_min - throughput.DEEP_V,
    )
    return {
        "observed_s": seconds.sum(),
        "charge_ah": interval_ah[interval_ah > 0].sum(),
        "discharge_ah": -interval_ah[interval_ah < 0].sum(),
        "charge_wh": energy_wh[interval_ah > 0].sum(),
        "discharge_wh": -energy_wh[interval_ah < 0].sum(),
        "deep_discharges": np.count_nonzero(np.diff((voltage_v < deep).astype(int)) == 1),
        "above_s": seconds[hot].sum(),
        "below_s": seconds[cold].sum(),
        "charging_above_s": seconds[hot & (direction == 1)].sum(),
        "charging_below_s": seconds[cold & (direction == 1)].sum(),
    }


def all_features(samples, ratings, grid_v, windows_v):
    """Lists of the charges, discharges and rests, and the totals."""
    time_s, voltage_v, current_a = samples.time_s, samples.voltage_v, samples.current_a
    nominal_ah = ratings.nominal_ah
    gap, seconds, interval_ah = intervals(time_s, voltage_v, current_a, nominal_ah)
    direction, odometer_ah = directions(current_a, nominal_ah), np.cumsum(interval_ah)
    busy = np.r_[np.flatnonzero(gap | (direction != 0)), len(time_s)]
    found, rests = {1: [], -1: []}, []
    for way, described in found.items():
        for rows in sweeps(time_s, direction, gap, way):
            t, v, last = time_s[rows], voltage_v[rows], rows[-1]
            q = way * (odometer_ah[rows] - odometer_ah[rows[0]] + interval_ah[rows[0]])
            if q[-1] < sweep.SETTLED_SHARE * nominal_ah:
                continue
            features = {"start_s": t[0] - seconds[rows[0]], "end_s": t[-1], "charge_ah": q[-1]}
            features["q_ah"] = crossings(way * v, q, way * grid_v[::way])[::way]
            described.append(features)
            if way == -1:
                continue
            features["segments_ah"] = np.diff(crossings(v, q, windows_v))
            features["curve"] = curve(v, q, seconds[rows], np.arange(0, q[-1], nominal_ah / 200))
            features["steps"], features["cv_s"] = step_features(
                t, v, current_a[rows], q, seconds[rows]
            )
            if np.isfinite(samples.soc_pct[last]):
                features["soc"] = soc_span(samples.soc_pct[rows], q, nominal_ah)
            rest = slice(last + 1, busy[np.searchsorted(busy, last, side="right")])
            if len(t := time_s[rest]) and t[-1] - t[0] >= relaxation.SHORTEST_REST_S:
                rests.append(rest_features(t, voltage_v[rest], v[-1]))
    return found[1], found[-1], rests, totals(samples, ratings, seconds, interval_ah, direction)
