"""Capacity from charges alone, for any cell type: the method `own_charge`.

`cellgauge_trainer.stretch` trains its network.
"""
