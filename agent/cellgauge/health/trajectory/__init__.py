"""When will this battery reach end of life.

`clock` keeps cycles and calendar time, `history` the capacities, and `wear` and `trend` read the
fade from them. `fade` carries it forward, as a `curve`. `taper` adds what R_t says, `papers` what
the owner knows, and `drift`, `chain` and `early` what a profile does. `forecast` blends them,
`answer` turns that into days and dates, and `tracker` publishes it.
"""

from cellgauge.health.trajectory.state import TrajectoryState
from cellgauge.health.trajectory.tracker import TrajectoryTracker

__all__ = ["TrajectoryState", "TrajectoryTracker"]
