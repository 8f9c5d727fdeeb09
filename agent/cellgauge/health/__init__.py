"""Capacity, grade, trajectory, usage and alerts: features in, Results out."""
