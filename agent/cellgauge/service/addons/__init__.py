"""Optional parts of the service. They hang on its hooks, and its loop knows none of them."""

from cellgauge.config import Config
from cellgauge.service.hooks import Addon


def configured_addons(config: Config) -> list[Addon]:
    """Each is imported only if the config asks for it."""
    addons: list[Addon] = []
    if config.metrics:
        from cellgauge.service.addons.metrics import Metrics

        addons.append(Metrics(config.metrics))
    if any(entry.profile for entry in config.battery):
        from cellgauge.service.addons.updates import Updates

        addons.append(Updates(config))
    if config.home_assistant:
        from cellgauge.service.addons.home_assistant import Discovery

        addons.append(Discovery(config))
    return addons
