"""Capacity from the end of a CC-CV charge, learnt from few labels: the method `tail`.

After Li et al., IEEE Transactions on Industrial Informatics (2026), doi 10.1109/tii.2025.3645950.

The network is a CNN-LSTM. Its semi-supervised training, with R_t as a second task, is in
`cellgauge_trainer.capacity.tail`.
"""
