"""Capacity from the charge across fixed voltage windows.

The method of Zhang et al., Communications Engineering 4, 32 (2025).
"""

from cellgauge_trainer.capacity.segments.windows import choose_windows

__all__ = ["choose_windows"]
