"""A life grade from the first cycles, after DELTA (Liang et al., doi 10.1039/d6ee02209j)."""

from cellgauge.health.grade.tracker import GradeState, GradeTracker

__all__ = ["GradeState", "GradeTracker"]
