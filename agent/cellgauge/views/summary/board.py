"""What the results on a broker say about its gateways and batteries. No I/O."""

from pydantic import ValidationError

from cellgauge.mqtt.tap import Arrival
from cellgauge.mqtt.topics import GATEWAY_ITSELF, result_topic, status_topic
from cellgauge.results import KINDS
from cellgauge.results.status import Status
from cellgauge.sources.payload import PayloadError, decode
from cellgauge.units import is_unix
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.standing import Message, Standing

CYCLES = ("eol_low", "eol_cycle", "eol_high")
DAYS = ("remaining_days_low", "remaining_days", "remaining_days_high")
DATES = ("eol_date_low", "eol_date", "eol_date_high")


class Board:
    def __init__(self, gateway: str | None = None, battery: str | None = None) -> None:
        self.filters = [
            status_topic(gateway or "+"),
            result_topic(gateway or "+", battery or "+", "+"),
        ]
        self.gateways: dict[str, Message] = {}
        self.standings: dict[tuple[str, str], Standing] = {}
        self.histories: dict[tuple[str, str], PlottedHistory] = {}
        """Since the watch began, and only when it is of one battery."""
        self.unreadable = 0
        self._keeps_history = battery is not None

    def take(self, arrival: Arrival) -> Message | None:
        """The message, if it is a status or a result that was not seen before."""
        kind = arrival.topic.rpartition("/")[2]
        shape = (
            Status if arrival.topic.count("/") == status_topic("+").count("/") else KINDS.get(kind)
        )
        if shape is None or not arrival.payload:  # a newer kind, or a retained one being cleared
            return None
        try:
            message = shape.model_validate(decode(arrival.payload)).model_dump(mode="json")
        except (PayloadError, ValidationError):
            self.unreadable += 1
            return None
        if message.get("kind") == "trajectory" and not _is_whole(message):
            self.unreadable += 1
            return None
        if shape is Status:
            self.gateways[message["gateway"]] = message
        elif message["battery"] != GATEWAY_ITSELF and not self._add(message, arrival):
            return None
        return message

    def _add(self, result: Message, arrival: Arrival) -> bool:
        key = gateway, battery = result["gateway"], result["battery"]
        standing = self.standings.setdefault(key, Standing(battery, gateway))
        if result in (
            standing.latest.get(result["kind"]),
            standing.alerts.get(result.get("code", "")),
        ):
            return False
        standing.add(result)
        if self._keeps_history:
            self.histories.setdefault(key, PlottedHistory()).add(result)
        if not arrival.retained:
            standing.last_seen_s = arrival.time_s
        elif is_unix(result["time_s"]):
            standing.last_seen_s = max(standing.last_seen_s or 0, result["time_s"])
        return True


def _is_whole(forecast: Message) -> bool:
    """Anyone may publish to a broker, and the schema allows a forecast with half a band."""
    if forecast["status"] != "ok":
        return True
    cycles, days, dates = (None not in map(forecast.get, keys) for keys in (CYCLES, DAYS, DATES))
    bands = {"eol_cycle": cycles, "remaining_days_low": days, "eol_date": dates}
    if any(forecast[key] is not None and not whole for key, whole in bands.items()):
        return False
    return cycles or (days and not forecast["past_eol"])
