"""The manual's tables of accuracy, and the code that measures them."""
