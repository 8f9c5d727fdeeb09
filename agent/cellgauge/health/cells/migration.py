"""Opens a state from a release that kept each cell's capacity with the pack's, in ampere-hours."""

from typing import Any


def upgraded(saved: Any) -> Any:
    """Upgrades the assessor's `Memory`, given as plain values. The old figures last until a fit."""
    capacity = saved.get("capacity") if isinstance(saved, dict) else None
    if not isinstance(capacity, dict) or not (old := capacity.get("balance")):
        return saved
    balance = {"limiting_cell": old["limiting_cell"]}
    cells = [(cell["capacity_ah"], cell["offset_ah"]) for cell in old["cells"] or []]
    usable_ah = [size_ah - offset_ah for size_ah, offset_ah in cells if size_ah]
    if pack_ah := min(filter(None, [*usable_ah, capacity.get("delivered_ah")]), default=None):
        balance["sizes"] = [
            (size_ah / pack_ah, offset_ah / pack_ah) if size_ah else None
            for size_ah, offset_ah in cells
        ]
        if old["balancing_ah"] is not None:
            balance["gain"] = old["balancing_ah"] / pack_ah
    return saved | {"cells": {"balance": balance}}
