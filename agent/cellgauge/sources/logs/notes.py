"""What was repaired or assumed while a file was read."""

from collections import Counter


class Notes:
    def __init__(self) -> None:
        self._remarks: dict[str, None] = {}
        self._counts: Counter[str] = Counter()

    def say(self, remark: str) -> None:
        self._remarks[remark] = None

    def count(self, repair: str, times: int = 1) -> None:
        self._counts[repair] += int(times)

    def lines(self) -> list[str]:
        return [*self._remarks, *(f"{repair}: {n}" for repair, n in self._counts.items() if n)]
