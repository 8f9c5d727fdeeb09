"""Trains, scores and prices life graders, after DELTA (Liang et al., doi 10.1039/d6ee02209j)."""
