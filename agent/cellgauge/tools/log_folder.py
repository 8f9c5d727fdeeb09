"""Tells which files in a folder of logs are surely no logs."""

from pathlib import Path

NOT_LOGS = ("cells.csv", "labels.csv", "thumbs.db", "desktop.ini")


def may_be_a_log(path: Path) -> bool:
    """Not hidden, not a spreadsheet's lock, and not a data set's or a desktop's own file."""
    return not path.name.startswith((".", "~$")) and path.name.lower() not in NOT_LOGS
