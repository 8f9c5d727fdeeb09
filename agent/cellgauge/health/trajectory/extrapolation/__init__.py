"""Life from the battery's own fade: `fade_network` continues the capacities, and `r_t` adds R_t.

These are the methods `history`, `profile_history` and `r_t`.
"""
