"""Writes the logs for main_job.py, once, so that every installation reads the same bytes.

    python inputs.py FOLDER

A profile gets a real log of its cell type if CELLGAUGE_DATA is set, and else a simulated one.
"""

import json
import os
import shutil
import sys
from itertools import islice
from pathlib import Path

import pandas as pd

from cellgauge.models.bundle import shipped_bundle, shipped_profiles
from cellgauge.samples import Samples
from cellgauge.simulator import (
    LFP,
    NOMINAL_AH,
    V_MAX,
    V_MIN,
    Pack,
    Scenario,
    Sensors,
    SimulatedLife,
)

REAL_LOGS = {
    "a123-2300mah": "plett_a123/A123_DYN_50_P25",
    "leaf-33ah": "leaf_lmo/cell-cycling-10c-24c-40c",
    "lfp-102ah": "essl_lfp/essl1_cell1",
    "lfp-1100mah": "attia_lfp/attia_03",
    "lg-m50": "lg_m50/Cell785_0p5C_25degC",
    "nca-3500mah": "tju_nca/CY25-1_1-1",
    "ncm-2000mah": "xjtu_ncm/xjtu_2C_1",
    "sodium-1500mah": "hakadi_sodium/cell_2",
}
CYCLER_FILES = ("neware/*.nda", "neware/*.ndax", "arbin/*.xlsx")
CYCLES = 110  # past the last grade, at cycle 100
WHOLE_CYCLES = 25  # the simulated charges after these are partial
BANK_DAYS = 20
BANK = Scenario(Pack(LFP, 100, 16, health=0.9), sensors=Sensors(interval_s=120.0), seed=1)
"""A solar bank with no profile, which has to learn its own curve."""
FORMAT_ROWS = 2000


def table(samples: Samples) -> pd.DataFrame:
    return pd.DataFrame(
        {name: getattr(samples, name) for name in ("time_s", "voltage_v", "current_a")}
    )


def real_log(path: Path) -> pd.DataFrame:
    log = pd.read_parquet(path)
    return log[log["cycle"] <= CYCLES].drop(columns="cycle") if "cycle" in log else log


def simulated_log(profile: str) -> pd.DataFrame:
    """The simulator's cell, stretched to the ratings of the profile."""
    cell = shipped_bundle(profile).manifest.cell
    assert cell, "every profile has a cell"
    life = islice(SimulatedLife(seed=1).run(full_cycles=WHOLE_CYCLES), CYCLES)
    log = table(Samples.join([cycle.samples for cycle in life]))
    share = (log["voltage_v"] - V_MIN) / (V_MAX - V_MIN)
    log["voltage_v"] = cell.v_min + share * (cell.v_max - cell.v_min)
    log["current_a"] *= cell.nominal_ah / NOMINAL_AH
    return log


def write_formats(folder: Path, log: pd.DataFrame, data: Path | None) -> None:
    folder.mkdir()
    log.to_parquet(folder / "bank.parquet", index=False)
    log.to_excel(folder / "bank.xlsx", index=False)
    if data:
        for pattern in CYCLER_FILES:
            for path in (data / "formats").glob(pattern):
                shutil.copyfile(path, folder / path.name)


def main(folder: Path, data: Path | None) -> None:
    folder.mkdir(parents=True)
    bank = table(BANK.run(BANK_DAYS).samples)
    bank.to_csv(folder / "bank.csv", index=False)
    write_formats(folder / "formats", bank[:FORMAT_ROWS], data)
    batteries = {"bank": BANK.ratings.model_dump(exclude_unset=True)}
    for profile in shipped_profiles():
        if data and profile in REAL_LOGS:
            log = real_log(data / "logs" / f"{REAL_LOGS[profile]}.parquet")
        else:
            log = simulated_log(profile)
        log.to_csv(folder / f"{profile}.csv", index=False)
        batteries[profile] = {"profile": profile}
    (folder / "batteries.json").write_text(json.dumps(batteries))
    print("Logs:", "real, but for demo and bank" if data else "simulated, and no nda or ndax")


if __name__ == "__main__":
    data_folder = os.environ.get("CELLGAUGE_DATA")
    main(Path(sys.argv[1]), Path(data_folder) if data_folder else None)
