"""Forgets a charger's vehicles once they have stayed away for long.

Their age is counted in the time that the agent has run, since one leap of a wrong clock would
delete every history. None goes before the broker has all results.
"""

from collections.abc import Iterator
from itertools import chain, islice, takewhile

from cellgauge.config import Config
from cellgauge.service.fleet import Fleet
from cellgauge.service.retained_cleanup import BATTERIES_AT_A_TIME, RetainedCleanup
from cellgauge.sources.memory import Memory
from cellgauge.store.writer import Store
from cellgauge.units import DAY_S, MINUTE_S

LONE_CHARGE_S = DAY_S
_KEY, _CLOCK_KEY = "visitors/", "running/"


class VehicleExpiry:
    def __init__(
        self, config: Config, store: Store, fleet: Fleet, memory: Memory, cleanup: RetainedCleanup
    ) -> None:
        self._config, self._store, self._fleet, self._memory = config, store, fleet, memory
        self._cleanup = cleanup
        self._running_s = self._saved_s = memory.recall(_CLOCK_KEY).get("", 0.0)
        self._ticked_at: float | None = None
        self._vehicles: dict[str, float] = {}
        self._lone_charges: dict[str, float] = {}
        """Both say when each was last seen, oldest first."""
        stored = sorted(memory.recall(_KEY).items(), key=lambda item: item[1])
        for battery, (seen_s, is_lone) in stored:
            (self._lone_charges if is_lone else self._vehicles)[battery] = seen_s

    def note_visits(self) -> None:
        """Before each commit."""
        visits = self._fleet.visits
        if visits or (self._count and self._running_s - self._saved_s > MINUTE_S):
            self._memory.keep(_CLOCK_KEY, self._running_s)
            self._saved_s = self._running_s
        while visits:
            battery, is_lone = visits.popitem()
            if battery in self._fleet.batteries and battery not in self._config.vehicles.names:
                self._remove(battery)
                (self._lone_charges if is_lone else self._vehicles)[battery] = self._running_s
                self._memory.keep(_KEY + battery, [self._running_s, is_lone])

    def tick(self, now: float, *, all_is_sent: bool) -> None:
        self._running_s += now - (self._ticked_at or now)
        self._ticked_at = now
        if not all_is_sent:
            return
        vehicle_s = self._config.vehicles.forget_after_days * DAY_S
        overdue = chain(
            self._unseen(self._lone_charges, min(LONE_CHARGE_S, vehicle_s)),
            self._unseen(self._vehicles, vehicle_s),
        )
        for battery in list(islice(filter(self._fleet.can_forget, overdue), BATTERIES_AT_A_TIME)):
            self._cleanup.clear(battery, self._store.latest(battery))
            self._fleet.forget(battery)
            self._remove(battery)
            self._memory.drop(_KEY + battery)

    @property
    def _count(self) -> int:
        return len(self._vehicles) + len(self._lone_charges)

    def _unseen(self, seen_s: dict[str, float], for_s: float) -> Iterator[str]:
        return takewhile(lambda battery: self._running_s - seen_s[battery] > for_s, seen_s)

    def _remove(self, battery: str) -> None:
        self._vehicles.pop(battery, None)
        self._lone_charges.pop(battery, None)
