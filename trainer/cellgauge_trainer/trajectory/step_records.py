"""What the agent's own signature makes of a cell's log: its steps, and the rests after them."""

from collections.abc import Iterator
from dataclasses import replace

from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge, Discharge
from cellgauge.health.capacity.tracker import CapacityState, CapacityTracker
from cellgauge.health.observation import Observation
from cellgauge.health.trajectory.history.duty import Duty
from cellgauge.health.trajectory.step_features.signature import Signature
from cellgauge.results import RestResult
from cellgauge_trainer.data.datasets import CellLog
from cellgauge_trainer.trajectory.curves import FadeCurve
from cellgauge_trainer.trajectory.records import LOOKS, CellRecord, Look


def record(job: tuple[CellLog, FadeCurve]) -> CellRecord:
    cell, curve = job
    life, nominal_ah = curve.life(), cell.ratings.nominal_ah or 1.0
    signature, duty, looks = Signature(), Duty(), []
    due = [life * look / LOOKS for look in range(1, LOOKS)] if life else []
    for observation in _observations(cell):
        cycle = observation.cycles
        if not life or cycle <= life / 2:
            duty.add(observation, nominal_ah)
        signature.observe(observation, nominal_ah)
        if due and cycle >= due[0]:
            due.pop(0)
            if (means := signature.read(cycle)) is not None:
                looks.append(Look(cycle, means))
    return CellRecord(curve, life, duty, signature.settled_v(), looks)


def _observations(cell: CellLog) -> Iterator[Observation]:
    extractor, rest = Extractor(cell.ratings), None
    capacity = CapacityTracker(cell.ratings, None, CapacityState())
    for phase in extractor.feed(cell.samples()) + extractor.finish():
        if isinstance(phase, RestResult):
            rest = phase
        elif isinstance(phase, Charge | Discharge):
            yield replace(capacity.update(phase, None).observation, rest=rest)
            rest = None
