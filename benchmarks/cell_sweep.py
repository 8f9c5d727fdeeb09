"""Simulated strings of cells, sound and leaking, through the monitor.

python -m benchmarks.cell_sweep leaks --cases 100      # days to find a leak, by its size
python -m benchmarks.cell_sweep sound --cases 20       # false alerts, a year a case

Each seed draws a chemistry, a duty, a spread, a balancer and flaws of the BMS. A leak is found when
`self_discharge` names its cell. The manual's figures are from these runs:

    leaks --cases 100 --leak 0.05
    leaks --cases 40 --leak 0.02 0.1 0.3
    sound --cases 24 --first 20000
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from cellgauge.monitor import Monitor
from cellgauge.results import AlertResult
from cellgauge.units import DAY_S
from tests.support.strings import CHEMISTRIES, DUTIES, START_S, Balancer, String

CODES = (
    "self_discharge",
    "cell_diverging",
    "cell_drift",
    "weak_cell",
    "cell_imbalance",
    "over_temperature",
)
LEAKS = (0.02, 0.05, 0.1, 0.3)
LONGEST_DAYS, TARGET_DAYS, YEAR_DAYS = 60, 30, 365
BALANCERS = ("none", "top", "rest", "active")
UNTUNED_SEED = 10_000


def draw(seed: int) -> tuple[String, str]:
    """A sound string, and the kind of its balancer."""
    random = np.random.default_rng(seed)
    chemistry, series = str(random.choice(list(CHEMISTRIES))), int(random.choice([4, 8, 16, 48]))
    nominal_ah = float(random.choice([50, 100, 280]))
    kind = str(random.choice(BALANCERS, p=[0.3, 0.45, 0.15, 0.1]))
    bleed_c, dead_band_v = random.uniform(0.03, 0.1) / nominal_ah, random.uniform(0.01, 0.03)
    balancer = {
        "none": Balancer(),
        "top": Balancer(bleed_c, dead_band_v),
        "rest": Balancer(bleed_c, dead_band_v, at_rest=True),
        "active": Balancer(random.uniform(0.4, 2.0) / nominal_ah, dead_band_v, active=True),
    }[kind]
    faulty, missing, busbar, biased = (random.permutation(series)[:4] + 1).tolist()
    string = String(
        chemistry,
        str(random.choice(list(DUTIES))),
        series,
        nominal_ah,
        seed,
        spread=random.uniform(0.5, 2.0),
        gradient_k=random.uniform(0.0, 6.0),
        balancer=balancer,
        busbars={busbar: random.uniform(0.1, 0.5)} if random.random() < 0.4 else {},
        biases_v={biased: random.uniform(-0.02, 0.02)} if random.random() < 0.4 else {},
        missing=missing if random.random() < 0.2 and series > 4 else None,
        every_steps=int(random.choice([2, 4])),
        late_steps=int(random.random() < 0.4),
        faulty_cell=faulty,
        fault_day=int(random.integers(0, 30)),
    )
    return string, kind


def raised(string: String, days: float) -> Iterator[tuple[float, AlertResult]]:
    """Each alert about cells or heat, with its day."""
    monitor = Monitor("string", string.ratings)
    for samples in islice(string.days(), int(days) + 1):
        for result in monitor.feed(samples):
            if isinstance(result, AlertResult) and result.active and result.code in CODES:
                yield (result.time_s - START_S) / DAY_S, result


def days_to_find(string: String) -> float:
    """From the start of the leak until `self_discharge` names its cell."""
    for day, alert in raised(string, string.fault_day + LONGEST_DAYS):
        named = alert.code == "self_discharge" and string.faulty_cell in alert.cells
        if named and day > string.fault_day:
            return day - string.fault_day
    return np.inf


def print_leaks(seeds: range, leaks: list[float]) -> None:
    print("| Leak a month | Strings | Cases | Median days | In 30 days | In 60 days |")
    print("|---|---|---|---|---|---|")
    cases = [draw(seed) for seed in seeds]
    groups = {"all": [True] * len(cases)}
    groups |= {name: [string.chemistry == name for string, _ in cases] for name in CHEMISTRIES}
    groups |= {f"balancer: {name}": [kind == name for _, kind in cases] for name in BALANCERS}
    for leak in leaks:
        found = np.array([days_to_find(replace(each, leak_per_month=leak)) for each, _ in cases])
        for name, chosen in groups.items():
            if len(days := found[chosen]):
                shares = (f"{np.mean(days <= most):.0%}" for most in (TARGET_DAYS, LONGEST_DAYS))
                cells = f"{leak:.0%}", name, str(len(days)), f"{np.median(days):.0f}", *shares
                print("|", " | ".join(cells), "|", flush=True)


def print_false_alerts(seeds: range) -> None:
    codes: Counter[str] = Counter()
    for seed in seeds:
        for day, alert in raised(draw(seed)[0], YEAR_DAYS):
            codes[alert.code] += 1
            print(f"seed {seed}, day {day:.0f}, {alert.code}: {alert.message}", flush=True)
    print(f"{codes.total()} alerts in {len(seeds)} years of sound strings: {dict(codes)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("strings", choices=["leaks", "sound"])
    parser.add_argument("--cases", type=int, default=40)
    parser.add_argument("--first", type=int, default=UNTUNED_SEED)
    parser.add_argument("--leak", type=float, nargs="+", default=LEAKS, help="shares a month")
    flags = parser.parse_args()
    seeds = range(flags.first, flags.first + flags.cases)
    if flags.strings == "leaks":
        print_leaks(seeds, flags.leak)
    else:
        print_false_alerts(seeds)


if __name__ == "__main__":
    main()
