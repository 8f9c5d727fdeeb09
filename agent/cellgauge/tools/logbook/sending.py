"""Brings a command to the one who writes the store: on this machine, or through a broker."""

import os
import secrets
import time
from contextlib import suppress

import msgpack

from cellgauge.config import Config
from cellgauge.config.broker import BrokerConfig
from cellgauge.errors import InputError
from cellgauge.mqtt.commands import Command, Reply, encode_command
from cellgauge.mqtt.tap import Tap
from cellgauge.mqtt.topics import command_topic, reply_topic
from cellgauge.store.folder import DATABASE, AlreadyRunning, is_locked
from cellgauge.store.inbox import Request
from cellgauge.store.reader import StateReader

REPLY_POLL_S = 0.05


def check_access(config: Config) -> None:
    """Checks that the state folder is this user's and this gateway's, before any long work."""
    folder = config.state_dir
    owned = next((path for path in (folder / DATABASE, folder) if path.exists()), None)
    if owned and os.geteuid() != owned.stat().st_uid:
        raise InputError(
            f"another user's files in {folder} would lock the service out: run this as the "
            "service's user, with sudo -u"
        )
    if (folder / DATABASE).exists():
        with StateReader(folder) as reader:
            gateway = (reader.status() or {}).get("gateway", config.gateway)
        if gateway != config.gateway:
            raise InputError(
                f"{folder} is the state of gateway {gateway}, not {config.gateway}: give the "
                "service's --config"
            )


def send_locally(config: Config, battery: str, command: Command, wait_s: float) -> Reply:
    """While no service runs, this process does its work."""
    folder = config.state_dir
    request = Request.post(folder, msgpack.packb([battery, command.model_dump(exclude_none=True)]))
    deadline = time.monotonic() + wait_s
    try:
        while (answer := request.collect_answer()) is None:
            if time.monotonic() > deadline:
                outcome = "nothing was changed" if request.withdraw() else "it may yet be done"
                raise InputError(
                    f"the service did not answer within {wait_s:g} s, and {outcome}: see "
                    "`cellgauge status`"
                )
            if not is_locked(folder):
                _serve(config)
            time.sleep(REPLY_POLL_S)
    finally:
        request.withdraw()
    return Reply.read(answer) or Reply.refusal(None, "the service's answer cannot be read")


def send_through(
    broker: BrokerConfig, gateway: str, battery: str, command: Command, wait_s: float
) -> Reply:
    if not (gateway and battery) or set("/+#\0") & set(gateway + battery):
        raise InputError("give one gateway and one battery, each without / + or #")
    command_id, topic = secrets.token_hex(8), command_topic(gateway, battery)
    with Tap(broker, [reply_topic(gateway, battery)]) as tap:
        tap.publish(topic, encode_command(command_id, command), qos=1)
        deadline = time.monotonic() + wait_s
        while time.monotonic() < deadline:
            for arrival in tap.take(REPLY_POLL_S):
                if (reply := Reply.read(arrival.payload)) and reply.id == command_id:
                    return reply
            if tap.refusal:
                raise InputError(f"the broker refused {topic} ({tap.refusal}): check its ACL")
    raise InputError(
        f"gateway {gateway} did not answer within {wait_s:g} s. If it is away, it gets the command "
        "when it is back. Otherwise check --gateway, the broker's ACL, and that its config has "
        "enabled = true under [commands]"
    )


def _serve(config: Config) -> None:
    from cellgauge.service.local_commands import serve_inbox_alone  # which loads the kernels

    with suppress(AlreadyRunning):  # it has just started
        serve_inbox_alone(config)
