"""Capacity from the end of a charge, learnt from few labels."""
