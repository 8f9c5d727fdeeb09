"""A life grade from the first cycles: DELTA.

After Liang et al., Energy & Environmental Science (2026), doi 10.1039/d6ee02209j.

`history` keeps the early curves, and `indicators` computes the paper's health indicators from them.
`tracker` runs the grader. `cellgauge_trainer.grade` trains it.
"""

from cellgauge.health.grade.tracker import GradeState, GradeTracker

__all__ = ["GradeState", "GradeTracker"]
