"""Follows one battery's capacity and publishes its forecast."""

from pydantic import BaseModel

from cellgauge.config.battery import Ratings
from cellgauge.health.observation import Observation
from cellgauge.models.bundle import Bundle
from cellgauge.results import Result, TrajectoryResult

PUBLISH_EVERY_CYCLES = 8.0


class TrajectoryState(BaseModel):
    published_cycles: float | None = None


class TrajectoryTracker:
    def __init__(self, ratings: Ratings, bundle: Bundle | None, state: TrajectoryState) -> None:
        self._state = state

    def update(self, observation: Observation) -> list[Result]:
        last = self._state.published_cycles
        if last is not None and observation.cycles - last < PUBLISH_EVERY_CYCLES:
            return []
        self._state.published_cycles = observation.cycles
        return [
            TrajectoryResult(
                time_s=observation.sweep.end_s,
                status="unknown",
                reason="no forecast model is installed",
                cycles=observation.cycles,
            )
        ]
