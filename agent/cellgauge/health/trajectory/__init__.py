"""When will this battery reach end of life."""

from cellgauge.health.trajectory.tracker import TrajectoryState, TrajectoryTracker

__all__ = ["TrajectoryState", "TrajectoryTracker"]
