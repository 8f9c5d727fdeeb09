"""The network of `any-cell` that reads a stretch of charge against a learnt whole charge."""
