"""Capacity from the end of a charge, learnt from few labels.

After Li et al., IEEE Transactions on Industrial Informatics (2026), doi 10.1109/tii.2025.3645950.
"""
