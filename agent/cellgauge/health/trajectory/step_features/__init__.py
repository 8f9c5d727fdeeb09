"""Life from the step features of a multi-step fast charge: `step_chain` and `step_drift`.

After Tao et al., Energy & Environmental Science (2025), doi 10.1039/d4ee03839h.

`features/steps.py` and `features/relaxation.py` measure the features. `signature` and `step_means`
average them over a life. `chain` is the paper's chain of networks, and `transfer` its transfer
between temperatures. `drift` is our own model of life from the same features.
`cellgauge_trainer.trajectory` trains both.
"""
