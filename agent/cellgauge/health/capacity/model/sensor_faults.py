"""Decides what explains a window best: the sensor as believed, another fault, or a lost count.

A lost count is charge that went uncounted once, as over a restart. It is no fault of the sensor.
"""

from cellgauge.health.capacity.model.cell_model import CellModel, WindowFit
from cellgauge.health.sensor import Sensor, SensorFit

RIVAL_MISFIT = 4.0  # another explanation must lower the misfit by this much
FAULT_SHARE = 0.5  # a fault counts if it explains this share of what lost counts would


def best_explanation(
    model: CellModel, believed: WindowFit, sensor: Sensor, guessed: bool, new_share: float
) -> tuple[WindowFit, SensorFit | None]:
    """The best fit, and what it says of the sensor. `believed` assumes the present belief."""
    points, trusted = believed.fitter.points, sensor.has_balanced

    def rechecked(read: WindowFit) -> WindowFit:
        """Until charge in and out have once balanced, the lesson itself may be wrong."""
        return read if trusted else model.search_again_if_needed(read, guessed)

    believed = rechecked(believed)
    beliefs = sensor.rival_beliefs(points.exposure, believed.best.fit.faults)
    faulty = _better(believed, [rechecked(model.read(points, belief)) for belief in beliefs])
    best = faulty
    if faulty is not believed or believed.is_poor:
        with_lost_count = rechecked(model.read(points.with_lost_counts(), believed.fitter.faults))
        best = min(
            faulty,
            _better(believed, [with_lost_count]),
            key=lambda fitted: fitted.misfit,
        )
    saved, most_saved = believed.misfit - faulty.misfit, believed.misfit - best.misfit
    faults = faulty.best.fit.faults
    sensor_fit = SensorFit(
        faults, points.exposure, points.refilled, new_share, saved, best is faulty
    )
    if trusted and (best is believed or best.is_poor):  # only a clean window may teach
        best = model.search_again_if_needed(best, guessed)
    another_battery = best.other_battery and (trusted or faulty is believed)
    return best, None if another_battery or saved < FAULT_SHARE * most_saved else sensor_fit


def _better(believed: WindowFit, rival_beliefs: list[WindowFit]) -> WindowFit:
    for rival in rival_beliefs:
        believed = rival if rival.misfit < believed.misfit - RIVAL_MISFIT else believed
    return believed
