"""Comparisons and ablations. Nothing that ships is built by them."""
