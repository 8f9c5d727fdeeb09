"""Capacity from the end of a charge, learnt from few labels."""

from cellgauge_trainer.capacity.tail.training import train_tail

__all__ = ["train_tail"]
