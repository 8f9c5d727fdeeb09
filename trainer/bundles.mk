# One rule rebuilds each shipped bundle.
