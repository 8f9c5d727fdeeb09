"""Capacity from fragments of a charge: the methods `segments` and `fragment`.

After Zhang et al., Communications Engineering 4, 32 (2025), doi 10.1038/s44172-025-00372-y.

`segments` is the paper's method, on fixed voltage windows. Under a stepped fast charge those say
little, so our own `network` reads the whole fragment. `cellgauge_trainer.capacity.segments` and
`cellgauge_trainer.capacity.fragment` train them.
"""
