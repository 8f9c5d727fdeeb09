"""Builds the model bundles that the cellgauge agent runs."""
