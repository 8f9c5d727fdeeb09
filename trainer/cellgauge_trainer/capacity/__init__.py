"""Capacity models: from any fragment of a charge, and from its tail with few labels."""
