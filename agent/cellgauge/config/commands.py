"""`[commands]`: whether the logbook can be written over MQTT."""

from cellgauge.config.base import Section


class CommandsConfig(Section):
    enabled: bool = False
    """Whoever may publish a command may delete a history."""
