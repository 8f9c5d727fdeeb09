"""Capacity from partial use, against the resting curve that this battery or a sister taught.

`cycle` remembers the recent past, `learning` makes a `curve` of a whole cycle, and `reading` has
the `points` of a partial one explained by a `fit` to that curve.
"""

OWN_CURVE = "own_curve"
