"""Data sets, measured and simulated."""
