"""Which account explains a window: the sensor as it is believed to be, another fault, or a slip.

A slip is charge that went uncounted once, as over a restart. It is no fault of the sensor.
"""

from cellgauge.health.capacity.model.cell_model import CellModel, Survey
from cellgauge.health.sensor import Sensor, Trial

RIVAL_MISFIT = 4.0  # by which another account must explain the window better
FAULT_SHARE = 0.5  # of what slips explain, for a fault to be the likelier cause of them


def best_account(
    model: CellModel, held: Survey, sensor: Sensor, guessed: bool, new_share: float
) -> tuple[Survey, Trial | None]:
    """And what it says of the sensor, if anything. `held` is read under the present belief."""
    points, trusted = held.fitter.points, sensor.has_balanced

    def weighed(read: Survey) -> Survey:
        """Until the sensor has once balanced, the lesson itself may have been misled."""
        return read if trusted else model.reconsider(read, guessed)

    held = weighed(held)
    beliefs = sensor.rivals(points.exposure, held.best.fit.faults)
    faulty = _better(held, [weighed(model.read(points, belief)) for belief in beliefs])
    best = faulty
    if faulty is not held or held.odd:
        slipped = weighed(model.read(points.with_slips(), held.fitter.faults))
        best = min(faulty, _better(held, [slipped]), key=lambda survey: survey.misfit)
    saved, most_saved = held.misfit - faulty.misfit, held.misfit - best.misfit
    faults = faulty.best.fit.faults
    trial = Trial(faults, points.exposure, points.refilled, new_share, saved, best is faulty)
    if trusted and (best is held or best.odd):  # only a clean window may teach
        best = model.reconsider(best, guessed)
    another_battery = best.stranger and (trusted or faulty is held)
    return best, None if another_battery or saved < FAULT_SHARE * most_saved else trial


def _better(held: Survey, rivals: list[Survey]) -> Survey:
    for rival in rivals:
        held = rival if rival.misfit < held.misfit - RIVAL_MISFIT else held
    return held
