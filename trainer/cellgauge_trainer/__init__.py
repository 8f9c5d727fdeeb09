"""Builds the model bundles that the cellgauge agent runs."""

import cellgauge  # noqa: F401  (first, as it turns off the usage reports of ONNX Runtime)
