"""Life from the discharge curves of the first 100 cycles: the method `early_life`.

After Severson et al., Nature Energy (2019), doi 10.1038/s41560-019-0356-8.
`cellgauge_trainer.trajectory.early_model` trains it.
"""
