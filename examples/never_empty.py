"""Writes the README's simulated log: a month of a used home battery that never runs empty.

python examples/never_empty.py house.csv
"""

import sys
from pathlib import Path

from cellgauge.simulator import LFP, Pack, Partial, Scenario, Sensors
from cellgauge.sources.logs import write_bdf

month = Scenario(
    Pack(LFP, nominal_ah=280, series=16, health=0.95),
    Partial(bottom_soc=0.2),
    Sensors(cells="none"),
    seed=1,
).run(days=30)

with Path(sys.argv[1]).open("w", encoding="utf-8", newline="") as file:
    write_bdf([month.samples], file)
print(f"The simulated battery holds {month.truth.capacity_ah:.0f} Ah.")
