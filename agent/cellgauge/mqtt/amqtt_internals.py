"""The only place that touches amqtt's private parts.

amqtt would hand a new client the retained messages of everyone's subscriptions, and has no hook
to stop that. `pyproject.toml` bounds it to the versions on which this was tested.
"""

from typing import Any

from amqtt.broker import Broker


class FixedBroker(Broker):
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        subscribers = self._subscriptions.get(subscription[0], ())
        if any(other.client_id == session.client_id for other, _ in subscribers):
            await super()._publish_retained_messages_for_subscription(subscription, session)
