"""Carries out the logbook's commands, whichever way they came.

Everything before a command is committed first, and the caller commits it at once. So it has all
of its effects or none. It works on a copy of the monitor, so a refusal has changed nothing.
"""

import logging
import sqlite3
import time
from collections.abc import Callable
from datetime import date

from cellgauge.common.text import some
from cellgauge.config import Config
from cellgauge.config.battery import Ratings
from cellgauge.errors import InputError
from cellgauge.health.verdict.grounds import NOTICES
from cellgauge.mqtt import commands
from cellgauge.mqtt.commands import Command, CommandId, Reply
from cellgauge.results import CapacityResult
from cellgauge.results.logbook import LogbookResult, Origin
from cellgauge.service import importing, logbook_effects
from cellgauge.service.battery import Battery, check_id
from cellgauge.service.fleet import Fleet
from cellgauge.service.importing import Import
from cellgauge.service.ratings import describe, differences
from cellgauge.service.retained_cleanup import RetainedCleanup
from cellgauge.store.logbook import Answer
from cellgauge.store.reader import Message, StateReader
from cellgauge.store.writer import Store
from cellgauge.units import DAY_S, is_unix
from cellgauge.views.words import amp_hours, count

log = logging.getLogger(__name__)

KEYS = set(Ratings.model_fields)
STORAGE_FAILING = "the gateway cannot write to its disk: free some space, and try again"
OUR_FAULT = "a fault in cellgauge, which its log shows: please report it"
NO_WARRANTY = "the new battery's warranty is unknown, as its term was not given: set warranty_until"


class Logbook:
    def __init__(
        self, config: Config, store: Store, fleet: Fleet, cleanup: RetainedCleanup
    ) -> None:
        self._config, self._store, self._fleet, self._cleanup = config, store, fleet, cleanup
        self._ratings = fleet.ratings

    @property
    def has_uncommitted(self) -> bool:
        return bool(self._fleet.logbook)

    def earlier_reply(self, battery: str, command_id: CommandId, command: Command) -> Reply | None:
        """If a command with this id was carried out."""
        if (answer := self._store.answer(battery, str(command_id))) is None:
            return None
        if answer.digest != command.digest:
            return Reply.refusal(command_id, "another command had this id: give a new one")
        return (reply := Reply.read(answer.reply)) and reply._replace(id=command_id)

    def carry_out(
        self,
        battery: str,
        command_id: CommandId,
        command: Command,
        origin: Origin,
        commit: Callable[[], bool],
    ) -> Reply:
        if known := self._fleet.batteries.get(battery):
            self._fleet.monitor(known)  # loading it may give results, which come before
        if not commit():
            return Reply.refusal(command_id, STORAGE_FAILING)
        if reply := self.earlier_reply(battery, command_id, command):
            return reply
        entry = LogbookResult.model_validate(
            {"gateway": self._config.gateway, "battery": battery, "time_s": 0, "origin": origin}
            | {"entered_s": time.time(), "action": command.action}
            | {"by": command.by, "note": command.note}
        )
        try:
            caveat = self._dispatch(command, entry)
        except InputError as error:
            return Reply.refusal(command_id, error)
        except Exception as error:  # or the same command would stop every start anew
            if isinstance(error, sqlite3.Error):
                raise
            log.exception("battery %s: %s failed", battery, command.action)
            return Reply.refusal(command_id, OUR_FAULT)
        log.info("battery %s: %s", battery, entry.message)
        reply = Reply(command_id, True, caveat, entry.message)
        answer = Answer(battery, str(command_id), command.digest, reply.as_json())
        self._fleet.logbook.answers.append(answer)
        return reply

    def _dispatch(self, command: Command, entry: LogbookResult) -> str | None:
        """Returns a caveat, if there is one."""
        name = entry.battery
        if present := self._ratings.former_ids.aliases.get(name):
            if not isinstance(command, commands.Forget):
                raise InputError(f"{name} was renamed to {present}: give that id")
            entry.message = f"the id {name} no longer leads to {present}, which stays"
            self._fleet.enter_and_forget(entry)
            return None
        if isinstance(command, Import):
            return importing.adopt(command, entry, self._config, self._store, self._fleet)
        if (battery := self._fleet.batteries.get(name)) is None:
            raise InputError(f"there is no battery {name!r} on gateway {self._config.gateway}")
        entry.time_s = battery.time_s or 0.0
        match command:
            case commands.Measured():
                return self._measured(command, entry, battery)
            case commands.Replaced():
                return self._replaced(command, entry, battery)
            case commands.Acknowledge():
                self._acknowledge(command, entry, battery)
            case commands.Rename():
                return self._rename(command, entry, battery)
            case commands.Forget():
                entry.message = "forgotten, with its state and its history"
                self._cleanup.clear(name, self._store.latest(name))
                self._fleet.enter_and_forget(entry)
        return None

    def _measured(
        self, command: commands.Measured, entry: LogbookResult, battery: Battery
    ) -> str | None:
        _refuse_the_future("measured_on", command.measured_on, battery)
        ratings = self._fleet.monitor(battery).ratings
        logbook_effects.check_measurement(command, ratings, self._replaced_on(battery))
        entry.measured_ah, entry.accuracy_pct = command.capacity_ah, command.accuracy_pct
        entry.date = command.measured_on
        self._enter(entry, battery)
        return entry.message if entry.contradicts else None

    def _replaced(
        self, command: commands.Replaced, entry: LogbookResult, battery: Battery
    ) -> str | None:
        _refuse_the_future("replaced_on", command.replaced_on, battery)
        now_s, old = _clock_s(battery), self._ratings.of(battery.name)
        entry.date = command.replaced_on or (
            logbook_effects.day_of(now_s) if is_unix(now_s) else None
        )
        values = logbook_effects.ratings_after(command, old, entry.date)
        entry.ratings = self._ratings.changes_to(battery.name, values) or None
        entry.message = f"replaced on {entry.date}" if entry.date else "replaced"
        entry.message += ": age, grade and forecast start again"
        if until := values["warranty_until"]:
            entry.message += f", and the warranty runs until {until}"
        entry.message += _old_capacity_note(self._last_capacity(battery.name, command.replaced_on))
        self._enter(entry, battery)
        return NO_WARRANTY if old.warranty_until and not until else None

    def _acknowledge(
        self, command: commands.Acknowledge, entry: LogbookResult, battery: Battery
    ) -> None:
        active = self._store.alerts(battery.name)
        if command.code not in active:
            hint = f"its alerts are {some(active, 10)}" if active else "it has none"
            raise InputError(f"{battery.name} has no alert {command.code!r}: {hint}")
        if command.code in NOTICES:
            raise InputError(f"{command.code} is only a notice: it clears by itself")
        entry.code = command.code
        entry.message = f"the alert {command.code} is acknowledged, until it gets worse"
        self._enter(entry, battery)

    def _rename(
        self, command: commands.Rename, entry: LogbookResult, battery: Battery
    ) -> str | None:
        old, new, fleet = battery.name, command.to, self._fleet
        check_id(new)
        if new in fleet.batteries:
            raise InputError(f"there is a battery {new!r} already: forget it, or choose another id")
        if (other := self._ratings.former_ids.aliases.get(new)) not in (None, old):
            raise InputError(f"{new!r} leads to {other}: forget that id, or choose another")
        before = fleet.monitor(battery)
        self._cleanup.move(old, new, self._store.latest(old))
        fleet.rename(battery, new)
        monitor = fleet.monitors.new(new, before.snapshot())
        entry.former_id, entry.message = old, f"renamed from {old} to {new}"
        changes = differences(
            *(each.ratings.model_dump(include=KEYS) for each in (before, monitor))
        )
        entry.ratings = changes or None
        fleet.adopt(battery, monitor, [entry])
        if not changes:
            return None
        fleet.restate(battery)
        return f"another [[battery]] matches {new}: {describe(changes)}"

    def _enter(self, entry: LogbookResult, battery: Battery) -> None:
        fleet = self._fleet
        copy = fleet.monitors.new(battery.name, fleet.monitor(battery).snapshot())
        monitor, results = logbook_effects.apply(
            entry, copy, lambda old: fleet.monitors.new(old.battery, old.snapshot(), entry.ratings)
        )
        fleet.adopt(battery, monitor, [entry, *results])

    def _last_capacity(self, battery: str, before: date | None) -> Message | None:
        """From the day of a replacement on, the results may be the new battery's."""
        with StateReader(self._config.state_dir) as reader:
            if before is None:
                return reader.latest(battery, ["capacity"]).get(battery, {}).get("capacity")
            last = None
            for result in reader.results(battery, ["capacity"]):
                if is_unix(result["time_s"]) and logbook_effects.day_of(result["time_s"]) < before:
                    last = result
            return last

    def _replaced_on(self, battery: Battery) -> date | None:
        own = (each for each in self._store.entries() if each["battery"] == battery.name)
        days = [each["date"] for each in own if each["action"] == "replaced" and each["date"]]
        return date.fromisoformat(days[-1]) if days else None


def _clock_s(battery: Battery) -> float:
    """The time now, by the battery's own clock."""
    return (battery.time_s or 0.0) + max(time.time() - (battery.last_seen_s or time.time()), 0.0)


def _refuse_the_future(key: str, day: date | None, battery: Battery) -> None:
    """By both clocks, since either may be wrong, and with a day to spare for the time zone."""
    now_s = max(time.time(), _clock_s(battery) if is_unix(_clock_s(battery)) else 0.0)
    if day and day > logbook_effects.day_of(now_s + DAY_S):
        raise InputError(f"{key} is {day}, which is still to come: check the date")


def _old_capacity_note(capacity: Message | None) -> str:
    """On the old battery, whose history a report no longer draws."""
    last = CapacityResult.model_validate(capacity) if capacity else None
    if not (last and last.capacity_ah and last.cycles is not None):
        return ""
    return (
        f". The old battery held {amp_hours(last.capacity_ah)} after {count(last.cycles, 'cycle')}"
    )
