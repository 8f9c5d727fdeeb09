"""When will this battery reach its end of life?

`history` records the capacities along two clocks. Each method then forecasts from its own evidence:

- `step_features`: the steps of a fast charge, after Tao et al. (2025).
- `early_life`: the discharge curves of the first 100 cycles, after Severson et al. (2019).
- `extrapolation`: the capacity history, and the history of R_t.
- `life_prior`: the rated or typical life, until the battery's own fade is clear.

`choice` weighs the methods, and `forecast` joins their `bands`. `end_of_life` dates an end that has
passed. `result_fields` turns all that into cycles, dates and chances, and `tracker` publishes it.
"""

from cellgauge.health.trajectory.state import TrajectoryState
from cellgauge.health.trajectory.tracker import TrajectoryTracker

__all__ = ["TrajectoryState", "TrajectoryTracker"]
