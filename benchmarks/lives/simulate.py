"""Write simulated ageing lives: python -m benchmarks.lives.simulate FOLDER

The cell is in `cell.py`, and its use in `duties.py`. Ageing is imposed, a little every day, so it
does not depend on the duty. A pack is identical cells, with no hysteresis and no self-discharge.

NAME.parquet    The log. A sample's current has flowed for the 30 s before it, so a log of 60 s
                samples misses every other step, as a logger of instant values does.
NAME.truth.csv  A check-up of a copy of the cell every 10 days: CC-CV to C/20, then C/3 to v_min,
                at 25 °C. `lithium` is all that both electrodes hold, and `anode` and `cathode`
                are their capacities from stoichiometry 0 to 1. All are in Ah of the pack.
lives.csv       A row for each life. `v_min` and `v_max` are the pack's. SOC is a share of the
                check-up's capacity, and SOH is that capacity as a share of `nominal_ah`.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import brentq

from benchmarks.lives.cell import CELL_TYPES, SOURCE, TAPER_C_RATE, Cell
from benchmarks.lives.duties import DAY_S, DUTIES, HOUR_S, STEP_S, Battery, Habits, summer, wander

FIRST_DAY_S = 1_704_067_200  # 2024-01-01
CHECK_UP_DAYS = 10


def age_to(cell: Cell, rng: Generator, age: np.ndarray, capacity_ah: float) -> np.ndarray:
    """A later age with that capacity, reached through a random mix of the causes."""

    def excess_ah(extent: float, mix: np.ndarray) -> float:
        return cell.check_up(age + extent * mix)["capacity_ah"] - capacity_ah

    for _ in range(100):
        mix = np.array([1, rng.uniform(0.2, 1.6), rng.uniform(0.1, 1.4), rng.uniform(2, 7)])
        most = 1.5 * excess_ah(0, mix) / cell.rated_ah
        if not excess_ah(most, mix) < 0:
            continue
        later = age + brentq(excess_ah, 0, most, args=(mix,), xtol=1e-4) * mix
        # An anode that overflows would plate lithium, which the model lacks.
        if cell.check_up(later)["x_full"] < 0.93:
            return later
    raise RuntimeError(f"no ageing takes {cell.type.parameter_set} to {capacity_ah:.3f} Ah")


def plan_ageing(cell: Cell, rng: Generator, first_soh: float, days: int) -> np.ndarray:
    """The age at the start of each day, and at the end of the last."""
    first = age_to(cell, rng, np.zeros(4), first_soh * cell.rated_ah)
    lost = rng.uniform(0.02, 0.15) * min(days / 300, 2)
    last = age_to(cell, rng, first, (first_soh - lost) * cell.rated_ah)
    # Some lives slow down, and some speed up towards a knee.
    bend, time = rng.uniform(-0.6, 0.8), np.linspace(0, 1, days + 1)
    return first + np.outer(time + bend * time * (time - 1), last - first)


def ambient(rng: Generator, time_s: np.ndarray, cold: bool) -> np.ndarray:
    """The temperature around the cells, in °C: in a shed or on the street if `cold`."""
    mean, season, day, weather = (14, 11, 3, 2.5) if cold else (rng.uniform(19, 27), 4, 1.5, 1)
    fronts = np.fromiter(wander(rng, 3 * DAY_S), float, len(time_s))
    seasons = np.array([summer(time - 25 * DAY_S) for time in time_s.tolist()])  # heat lags light
    days = np.cos(2 * np.pi * (time_s - 15 * HOUR_S) / DAY_S)
    outside = mean + season * seasons + day * days + weather * fronts
    return np.logaddexp(0, outside)  # a heater keeps the frost off


def serve(
    cell: Cell,
    rng: Generator,
    duty: str,
    habits: Habits,
    ages: np.ndarray,
    truth: pd.DataFrame,
    cold: bool,
) -> pd.DataFrame:
    """Run one cell through its duty, and return what truly happened at every step."""
    start_s, steps_a_day = truth.time_s.iloc[0], DAY_S // STEP_S
    time_s = start_s + STEP_S * np.arange(1.0, (len(ages) - 1) * steps_a_day + 1)
    around_c = ambient(rng, time_s, cold).reshape(-1, steps_a_day)
    battery, temperature_c = Battery(float(start_s), 0.5), around_c[0, 0].item()
    demands = DUTIES[duty](battery, rng, habits)
    v_low = cell.type.v_min + 0.2  # the load is derated here, so that no burst ends at cut-off
    cell.renew(ages[0])
    days = []
    for age, day_c in zip((ages[:-1] + ages[1:]) / 2, around_c, strict=True):
        cell.set_age(age)
        noon_s = battery.time_s + DAY_S / 2
        capacity_ah = float(np.interp(noon_s, truth.time_s, truth.capacity_ah))
        at_full_ah = np.interp(noon_s, truth.time_s, truth.at_full_ah)
        battery.soc = float(1 - (cell.cathode_lithium_ah() - at_full_ah) / capacity_ah)
        rows = []
        for outside_c in day_c.tolist():
            c_rate, logged = next(demands)
            # Like a real BMS, allow less charge current in the cold.
            asked_a = min(c_rate, 0.2 + 0.04 * temperature_c) * cell.rated_ah
            current_a, voltage = cell.step(asked_a, temperature_c, v_low)
            c_rate = current_a / cell.rated_ah
            filled = current_a < asked_a and c_rate <= TAPER_C_RATE
            battery.time_s += STEP_S
            battery.soc += current_a * STEP_S / HOUR_S / capacity_ah
            if filled:
                restart_soc = battery.soc - 0.02
            battery.full = filled or (battery.full and battery.soc > restart_soc)
            rows.append((voltage, c_rate, temperature_c, battery.soc, filled, logged))
            # A steady 1C warms the cell by 12 K, with a time constant of an hour.
            temperature_c += (outside_c + 12 * c_rate**2 - temperature_c) * STEP_S / HOUR_S
        days.append(np.array(rows))
    columns = ["voltage_v", "c_rate", "temperature_c", "soc", "filled", "logged"]
    steps = pd.DataFrame(np.concatenate(days), columns=columns).assign(time_s=time_s)
    if steps.isna().any(axis=None):
        raise RuntimeError(f"{cell.type.parameter_set} left its model's range in the {duty} duty")
    return steps


def counted_soc(c_rate: np.ndarray, filled: np.ndarray, soc: float) -> np.ndarray:
    """A BMS's count against the rating, with a dead band about zero and a reset at full."""
    moves = np.where(np.abs(c_rate) > 0.005, c_rate, 0) * STEP_S / HOUR_S
    counts = []
    for move, reset in zip(moves.tolist(), filled.tolist(), strict=True):
        soc = 1.0 if reset else min(max(soc + move, 0.0), 1.0)
        counts.append(soc)
    return np.array(counts)


def measure(steps: pd.DataFrame, rng: Generator, life: dict) -> pd.DataFrame:
    """What the pack's sensors make of the true steps."""
    count, nominal_ah, volt_step = len(steps), life["nominal_ah"], life["voltage_step_v"]
    current_a = (steps.c_rate * (1 + life["gain_error"]) + rng.normal(0, 0.001, count)) * nominal_ah
    current_a += life["offset_a"]
    voltage_v = (steps.voltage_v + rng.normal(0, 0.0005, count)) * life["series"]
    log = pd.DataFrame(
        {
            "time_s": steps.time_s,
            "voltage_v": ((voltage_v / volt_step).round() * volt_step).round(2),
            "current_a": current_a.round(2),
            "temperature_c": (steps.temperature_c + rng.normal(0, 0.1, count)).round(1),
        }
    )
    if life["bms"] == "true":
        log["soc_pct"] = (100 * steps.soc.clip(0, 1)).round(1)
    elif life["bms"] == "counted":
        first = 1 - (1 - steps.soc[0]) * life["first_soh"]  # as if counted down from full
        soc = counted_soc(current_a.to_numpy() / nominal_ah, steps.filled.to_numpy(), first)
        log["soc_pct"] = (100 * soc).round(1)
    log.attrs["source"] = life["source"]
    return log[(steps.logged > 0) & (steps.time_s % life["sample_s"] == 0)]


def write_life(folder: Path, cell: Cell, number: int, days: int, seed: int) -> dict:
    """Write one life's log and truth, and return its row of lives.csv."""
    rng = np.random.default_rng([seed, number])
    duty, turn = list(DUTIES)[number % len(DUTIES)], number // len(DUTIES)
    bms = ("counted", "true", "none")[number % 3]
    if duty == "grid" and bms == "counted":
        bms = "none"  # it is never full, so a count would drift without bound
    habits = Habits(dark_winter=turn % 2 == 0, sleeps=turn % 2 == 0, calibrates=bms == "counted")
    # Strides of the golden ratio spread the ages evenly over any number of lives.
    first_soh = 0.995 - 0.195 * (number * 0.618 % 1)
    ages = plan_ageing(cell, rng, first_soh, days)

    check_days = np.array([*range(0, days, CHECK_UP_DAYS), days])
    truth = pd.DataFrame([cell.check_up(age) for age in ages[check_days]])
    truth["time_s"] = FIRST_DAY_S + (rng.integers(365) + check_days) * DAY_S
    truth[["lithium", "anode", "cathode"]] = cell.new_ah * (1 - ages[check_days, :3])
    steps = serve(cell, rng, duty, habits, ages, truth, cold=rng.random() < 0.5)

    nominal_ah = float(rng.choice([50, 100, 150, 200]))
    parallel = nominal_ah / cell.rated_ah * rng.uniform(0.99, 1.02)  # no label is exact
    amounts = truth[["capacity_ah", "lithium", "anode", "cathode"]] * parallel
    steps["c_rate"] *= cell.rated_ah * parallel / nominal_ah
    series = 96 if duty in ("commuter", "grid") else 16 if cell.type.chemistry == "LFP" else 14
    name = f"{number:02}-{duty}-{cell.type.parameter_set}".lower()
    life = {
        "name": name,
        "duty": duty,
        "parameter_set": cell.type.parameter_set,
        "chemistry": cell.type.chemistry,
        "nominal_ah": nominal_ah,
        "v_min": cell.type.v_min * series,
        "v_max": cell.type.v_max * series,
        "series": series,
        "lowest_soc": steps.soc.min(),
        "highest_soc": steps.soc.max(),
        "first_soh": amounts.capacity_ah.iloc[0] / nominal_ah,
        "last_soh": amounts.capacity_ah.iloc[-1] / nominal_ah,
        "bms": bms,
        "sample_s": rng.choice([30, 60]),
        "voltage_step_v": 0.1 if series == 96 or rng.random() < 0.3 else 0.01,
        "offset_a": rng.normal(0, 0.0005) * nominal_ah,
        "gain_error": rng.normal(0, 0.005),
        "lowest_c": steps.temperature_c.min(),
        "highest_c": steps.temperature_c.max(),
        "source": SOURCE,
    }
    measure(steps, rng, life).to_parquet(folder / f"{name}.parquet", index=False)
    amounts.insert(0, "time_s", truth.time_s)
    amounts.round(4).to_csv(folder / f"{name}.truth.csv", index=False)
    return life


def main() -> None:
    parser = argparse.ArgumentParser(description="Write simulated ageing lives.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--lives", type=int, default=len(DUTIES) * len(CELL_TYPES))
    parser.add_argument("--days", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.lives < 1 or arguments.days < 1:
        parser.error("--lives and --days must be at least 1")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    cells = [Cell(cell_type) for cell_type in CELL_TYPES]
    lives = []
    for number in range(arguments.lives):
        # Four cell types and five duties in turn give every pair once in 20 lives.
        cell = cells[number % len(cells)]
        lives.append(write_life(arguments.folder, cell, number, arguments.days, arguments.seed))
        # Renamed into place, so that a reader never meets half a table.
        part = arguments.folder / "lives.csv.part"
        pd.DataFrame(lives).round(5).to_csv(part, index=False)
        part.replace(arguments.folder / "lives.csv")
        print(lives[-1]["name"], flush=True)


if __name__ == "__main__":
    main()
