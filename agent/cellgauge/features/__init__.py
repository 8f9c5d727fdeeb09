"""Numba kernels: Samples in; Charge, Discharge and Rest out."""
