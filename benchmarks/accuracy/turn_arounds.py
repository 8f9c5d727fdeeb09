"""`own_curve` on measured drive cycles that stop early, each read alone against a profile."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.accuracy.pages import Row
from benchmarks.accuracy.partial_cycles import Scored
from benchmarks.timing import data_folder
from cellgauge.config.battery import Ratings
from cellgauge.models.bundle import Bundle, load_bundle
from cellgauge.results import CapacityResult
from cellgauge.samples import Samples
from cellgauge.tools.learn import learn, write_profile
from cellgauge_trainer.data.datasets import read_dataset
from tests.support.field import Told

DEPTHS = (0.5, 0.65, 0.75)  # of nominal, drawn since full
TEACHER = "A123_DYN_50_P25"
WARM_CELSIUS = 10.0
REGENERATING_ROWS = 200

Drive = tuple[Samples, float]
"""From full, with the capacity at that time."""


def drive_cycles() -> Iterator[Row]:
    logs = data_folder() / "logs"
    tests = [cell for cell in read_dataset(logs / "plett_a123").cells if cell.name != TEACHER]
    for what, signs in (("5 to 45 °C", "P"), ("-25 to -5 °C", "N")):
        drives = [(c.samples(), c.labels.capacity_ah[0]) for c in tests if c.name[-3] in signs]
        yield from _score(f"`plett_a123` (LFP), {what}", drives, load_bundle("a123-2300mah"))

    [cell] = read_dataset(logs / "panasonic_18650pf").cells
    with tempfile.TemporaryDirectory() as folder:
        profile = Path(folder, "its-own")
        write_profile(profile, learn([cell.samples()], cell.ratings), cell.name)
        drives = list(_warm_drives(cell.samples(), cell.ratings))
        yield from _score("`panasonic_18650pf` (NCA), 10 to 30 °C", drives, Bundle(profile))


def _warm_drives(log: Samples, ratings: Ratings) -> Iterator[Drive]:
    """Only its first and last cycles have labels, so the whole log's capacity stands in."""
    results = Told.of(log, ratings).results
    fulls_s = np.array([r.end_s for r in results if r.kind == "charge" and r.r_t is not None])
    for result in results:
        if result.kind == "capacity" and result.after == "discharge" and result.capacity_ah:
            from_s = fulls_s[fulls_s < result.time_s].max(initial=0.0)
            drive = log[(from_s <= log.time_s) & (log.time_s <= result.time_s)]
            regenerates = (drive.current_a > 0.1 * ratings.nominal_ah).sum() > REGENERATING_ROWS
            if regenerates and np.nanmedian(drive.temperature_c) >= WARM_CELSIUS:
                yield drive, result.capacity_ah


def _score(what: str, drives: list[Drive], profile: Bundle) -> Iterator[Row]:
    ratings = profile.complete(Ratings())
    for depth in DEPTHS:
        results = [_stopped(drive, depth, ratings, profile) for drive, _ in drives]
        found = Scored.of(np.array([ah for _, ah in drives]), results, ratings.nominal_ah)
        row = {"Drive cycles": what, "Stopped at": f"{depth:.0%}"}
        row["Answered"] = f"{found.fresh.sum():.0f} of {len(drives)}"
        row |= dict.fromkeys(("RMSE", "Median band", "Band holds"), "-")
        if found.fresh.any():
            row["RMSE"], row["Band holds"] = f"{found.rmse_pct:.1f}%", f"{found.holds:.0%}"
            row["Median band"] = f"±{np.nanmedian(found.high - found.low) / 2:.0%}"
        yield row


def _stopped(
    drive: Samples, depth: float, ratings: Ratings, profile: Bundle
) -> CapacityResult | None:
    drawn_ah = -np.cumsum(drive.current_a[1:] * np.diff(drive.time_s).clip(max=60)) / 3600
    stop = int(np.argmax(drawn_ah >= depth * ratings.nominal_ah))
    return Told.of(drive[:stop], ratings, profile).last if stop else None
