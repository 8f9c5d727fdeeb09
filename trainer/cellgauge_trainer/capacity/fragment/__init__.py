"""Capacity from any stretch of a charge, and a memory of the battery's recent ones."""
