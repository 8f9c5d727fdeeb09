"""A forecast and its uncertainty, in the forms that all methods share.

`level` is the present capacity, and `fade_curve` the wear until each further loss. `futures`
samples both. `blend` joins the lives that several methods predict.
"""
