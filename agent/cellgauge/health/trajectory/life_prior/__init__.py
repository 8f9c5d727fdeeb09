"""Life from the datasheet or from typical batteries, while the battery's own fade is unclear.

These are the methods `datasheet`, `in_service` and `ageing`.
"""
