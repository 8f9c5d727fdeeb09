"""The long-fragment rule, fused, by networks that saw neither the cell type nor its cathode.

`make stretch-scores` trains those networks, and then runs this.
"""

from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from benchmarks.any_cell import Scored, from_long_fragments, read_cells
from benchmarks.figure import Figure
from cellgauge.health.capacity import learnt
from cellgauge.models.bundle import Bundle

NETWORKS = {"tju_nca": "without-nca", "calce_lco": "without-lco", "nasa": "without-lco"}


def measure() -> Iterator[Figure]:
    for name, folder in NETWORKS.items():
        with patch.object(learnt, "shipped_bundle", return_value=Bundle(Path("build", folder))):
            found = Scored.pooled([from_long_fragments(cell) for cell in read_cells(name)])
        yield Figure(
            f"Long-fragment rule, {name} left out: fused RMSE",
            f"{found.rmse_pct:.2f}%",
            f"{found.fresh.mean():.0%} answered; bands hold {found.holds:.0%}",
        )
