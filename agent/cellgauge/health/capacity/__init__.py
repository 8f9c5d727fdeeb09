"""Capacity: several methods each give `evidence`, which is fused into one answer.

- `counting`: coulomb counting between full and empty.
- `model`: a cell model that is fitted to ordinary use. `own_curve` turns its fits into evidence.
- `fragments`: a part of a charge, after Zhang et al. (2025).
- `tail`: the end of a charge, learnt from few labels, after Li et al. (2026).
- `stretch`: a part of a charge, against a whole charge that was `learnt` before.
- `bms`: the change in the BMS's state of charge.

`methods` asks each of them, and `trained` those of a profile. `history` takes their evidence and
any outside `claims` into the Kalman filters of `fusion`. `episodes` handles a sudden change.
`result` words the answer, and `tracker` runs all that once a sweep.
"""
