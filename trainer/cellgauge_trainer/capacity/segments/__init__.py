"""Capacity from the charge across fixed voltage windows.

The method of Zhang et al., Communications Engineering 4, 32 (2025). It is the reference that the
fragment network is measured against, and it sets the windows that a bundle publishes.
"""

from cellgauge_trainer.capacity.segments.windows import choose_windows

__all__ = ["choose_windows"]
