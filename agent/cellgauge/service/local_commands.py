"""Commands from the gateway itself. The service takes them from the inbox, or else their sender."""

import logging
import sqlite3
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import msgpack

from cellgauge.config import Config
from cellgauge.errors import InputError
from cellgauge.mqtt.commands import ACTIONS, Reply
from cellgauge.service.fleet import Fleet
from cellgauge.service.importing import Import
from cellgauge.service.logbook import Logbook
from cellgauge.service.profiles import Profiles
from cellgauge.service.retained_cleanup import RetainedCleanup
from cellgauge.sources.memory import Memory
from cellgauge.store.folder import locked
from cellgauge.store.inbox import requests
from cellgauge.store.writer import Store

log = logging.getLogger(__name__)

UNREADABLE = "the service cannot read this request: is it an older release than this command?"


def serve_inbox(folder: Path, logbook: Logbook, commit: Callable[[], bool]) -> None:
    """What cannot be stored or answered now stays for the next call."""
    try:
        for request in requests(folder):
            if not commit():
                return
            if (content := request.take()) is not None:
                reply = _carry_out(content, request.id, logbook, commit)
                if commit():
                    request.answer(reply.as_json())
    except (OSError, InputError) as error:
        log.debug("the inbox of %s cannot be used: %s", folder, error)


def serve_inbox_alone(config: Config) -> None:
    """In the service's place. Its next start publishes the results. Raises AlreadyRunning."""
    folder = config.state_dir
    try:
        with locked(folder, briefly=True), closing(Store(folder, config.storage)) as store:
            fleet, memory = (
                Fleet(config, store, Profiles(config), Counter()),
                Memory(store.memory()),
            )
            logbook = Logbook(config, store, fleet, RetainedCleanup(store, memory))
            fleet.recover()

            def commit() -> bool:
                pending = fleet.prepare(b"")
                pending.memory = memory.changes
                store.commit(pending)
                fleet.committed()
                memory.changes.clear()
                return True

            serve_inbox(folder, logbook, commit)
    except sqlite3.Error as error:
        raise InputError(
            f"state_dir: cannot use {folder} ({error}): check its space and permissions"
        ) from error


def _carry_out(
    content: bytes, request_id: str, logbook: Logbook, commit: Callable[[], bool]
) -> Reply:
    try:
        battery, fields = msgpack.unpackb(content)
        shape = (ACTIONS | {"import": Import})[fields["action"]]
        command = shape.model_validate(fields, strict=False)
    except (ValueError, TypeError, KeyError):
        return Reply.refusal(request_id, UNREADABLE)
    return logbook.carry_out(battery, request_id, command, "gateway", commit)
