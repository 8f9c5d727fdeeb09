"""Coulomb counting: the methods `counted_charge` and `counted_discharge`.

`counter` counts between full and empty, and `ends` corrects for a sweep that stopped short of
either. `swing` is the floor that needs neither end.
"""
