"""What the service has counted since its state folder was made."""

import logging
import time
from collections import Counter

from pydantic import ValidationError

from cellgauge.results.status import Gap, Status

log = logging.getLogger(__name__)

LOG_LINES_PER_MINUTE = 10  # for each cause: a broken source must not fill the disk
TOPIC_CHARACTERS_LOGGED = 200
ALWAYS_SHOWN = ("messages", "samples", "results", "rejected", "gaps", "messages_dropped")


class Statistics:
    def __init__(self, stored_status: str | None) -> None:
        self.counters = Counter(dict.fromkeys(ALWAYS_SHOWN, 0))
        self.rejected: Counter[str] = Counter()
        self.ignored_earlier: Counter[str] = Counter()
        self.last_gap: Gap | None = None
        self.last_sample_s: float | None = None
        self._logged: Counter[str] = Counter()
        self._minute = 0
        try:
            earlier = Status.model_validate_json(stored_status or "")
        except ValidationError:
            return
        self.counters.update(earlier.counters)
        self.rejected.update(earlier.rejected)
        self.ignored_earlier.update(earlier.ignored)
        self.last_gap, self.last_sample_s = earlier.last_gap, earlier.last_sample_s

    def reject(self, topic: str, cause: str, error: Exception) -> None:
        self.counters["rejected"] += 1
        self.rejected[cause] += 1
        self._warn(cause, f"rejected a message on {topic[:TOPIC_CHARACTERS_LOGGED]}: {error}")

    def gap(self, gap: Gap) -> None:
        self.counters["gaps"] += 1
        self.last_gap = gap
        self._warn(
            "gap", f"battery {gap.battery}: {gap.to_s - gap.from_s:g} s of samples are missing"
        )

    def _warn(self, cause: str, message: str) -> None:
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._logged = minute, Counter()
        self._logged[cause] += 1
        if self._logged[cause] <= LOG_LINES_PER_MINUTE:
            last = self._logged[cause] == LOG_LINES_PER_MINUTE
            log.warning("%s [%s]%s", message, cause, "; only counting for now" if last else "")
