"""When will this battery reach end of life.

`history` and `fade` forecast from capacities alone. `drift`, `chain` and `early` add opinions
where a profile has their models, `forecast` blends them, and `tracker` publishes the result.
"""

from cellgauge.health.trajectory.state import TrajectoryState
from cellgauge.health.trajectory.tracker import TrajectoryTracker

__all__ = ["TrajectoryState", "TrajectoryTracker"]
