"""Gathers a fleet from the results that a broker retains.

MQTT does not mark the last retained message, so a silence stands for it. A broker may also drop,
unannounced, all beyond the length of its queue: 1,020 messages in Mosquitto unless configured.
So after a large answer each kind is asked for alone, and one that is as large again was cut short.
"""

import time
from collections import Counter
from collections.abc import Callable
from fnmatch import fnmatchcase

from cellgauge.config import Config
from cellgauge.config.broker import BrokerConfig
from cellgauge.errors import InputError
from cellgauge.mqtt.tap import Arrival, Tap
from cellgauge.mqtt.topics import result_topic, status_topic
from cellgauge.views.fleet.member import Fleet, Member
from cellgauge.views.summary.board import Board
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.ranking import gateway_notes
from cellgauge.views.words import count

REPORTED_KINDS = ("capacity", "trajectory", "alert", "grade", "charge", "usage")
SHORTEST_QUEUE = 100  # Mosquitto's before 2.0
SILENCE_S, RETAINED_POLL_S = 1.5, 0.1
ONLY_THE_LATEST = (
    "a broker keeps only the latest result of each kind, so there is no history here, and of a "
    "battery's alerts only the last"
)


def broker_at(address: str, config: Config) -> BrokerConfig:
    """With the config's TLS and password only if the config has them for this very address."""
    typed = BrokerConfig.at(address)
    known = filter(None, (config.results_broker, config.broker))
    return next((broker for broker in known if broker.address == typed.address), typed)


def retained_fleet(broker: BrokerConfig, match: str = "*") -> Fleet:
    board, cautions = Board(), []
    filters = [status_topic("+"), *(result_topic("+", "+", kind) for kind in REPORTED_KINDS)]
    together = read_retained(broker, filters, board.take)
    if together >= SHORTEST_QUEUE:
        board = Board()
        alone = [read_retained(broker, [each], board.take) for each in filters]
        if sum(alone) > together and max(alone) >= together:
            cautions.append(
                f"The broker sent only {together:,} retained results at a time, so this page is "
                "incomplete. Lengthen its queue: in Mosquitto, raise max_queued_messages."
            )
    if board.unreadable:
        cautions.append(f"{count(board.unreadable, 'message')} could not be read as a result.")
    several = len({gateway for gateway, _ in board.standings}) > 1
    members = [
        Member.of(f"{gateway}/{battery}" if several else battery, standing, PlottedHistory())
        for (gateway, battery), standing in board.standings.items()
        if fnmatchcase(battery, match)
    ]
    source = f"the results retained on {broker.address}"
    return Fleet(source, members, cautions=cautions, notes=_notes(board), has_history=False)


def read_retained(
    broker: BrokerConfig, filters: list[str], take: Callable[[Arrival], object]
) -> int:
    """Returns how many retained messages came. Live ones are taken, but not waited for."""
    retained = 0
    with Tap(broker, filters) as tap:
        heard_at = time.monotonic() + SILENCE_S  # the first takes longest
        while time.monotonic() - heard_at < SILENCE_S:
            for arrival in tap.take(RETAINED_POLL_S):
                take(arrival)
                if arrival.retained:
                    retained, heard_at = retained + 1, time.monotonic()
        if tap.refused:
            raise InputError(f"the broker refused {', '.join(tap.refused)}: check its ACL")
        if not tap.connected:
            raise InputError(f"lost the broker {broker.address} while reading it: try again")
    return retained


def _notes(board: Board) -> list[str]:
    notes, heard = [ONLY_THE_LATEST], Counter(gateway for gateway, _ in board.standings)
    for gateway, status in sorted(board.gateways.items()):
        notes += gateway_notes(status, time.time())
        if (silent := (status["batteries"] or 0) - heard[gateway]) > 0:
            notes.append(f"gateway {gateway} has {count(silent, 'battery')} with no result here")
    return notes
