"""One model of the battery, fitted to its ordinary use.

`features/cell_equation.py` is its equation.

- A window is the battery's recent samples, condensed to `points`.
- A hypothesis is one pair of `electrodes`, with fitted values for the cell's `unknowns`.
- The lesson is the few likeliest `hypotheses`, as fitted to one reference window.
- A `teacher` is the lesson of a profile, or of `sisters`: other batteries of the same type.

`fit` finds the cell that explains a window best, given the `priors`. `fitter` does so for each
hypothesis. `cell_model` takes the lesson, and reads each later window against it. `cell_curve` says
where full and empty lie, and `reading` turns the fits into a capacity.
"""
