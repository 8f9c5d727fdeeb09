"""How long to wait before the next attempt to connect."""

import random
from collections.abc import Callable


class Backoff:
    """`warn` hears of a failure only if it differs from the one before."""

    def __init__(
        self, first_s: float, last_s: float, warn: Callable[[str], None] = lambda _: None
    ) -> None:
        self.failure: str | None = None
        """The latest. The owner clears it once all is well."""
        self.delay_s = first_s
        self._first_s, self._last_s, self._warn = first_s, last_s, warn

    def after(self, failure: str) -> float:
        """The wait in seconds. It has jitter, or a fleet would come back at the same instant."""
        if failure != self.failure:
            self._warn(failure)
        self.failure = failure
        wait_s = self.delay_s * random.uniform(0.5, 1)
        self.delay_s = min(2 * self.delay_s, self._last_s)
        return wait_s

    def reset(self) -> None:
        self.delay_s = self._first_s
