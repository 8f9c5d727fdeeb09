"""Trains and scores the models behind the `trajectory` result."""
