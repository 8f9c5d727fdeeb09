"""A first config, from what is on the broker.

`survey` finds the batteries, `proposal` says what their readings support, `interview` settles the
rest by flags or questions, and `writing` makes the file.
"""
