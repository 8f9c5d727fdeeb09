"""`[home_assistant]`: with this table, batteries appear in Home Assistant by themselves."""

from pydantic import Field

from cellgauge.config.base import Section


class HomeAssistantConfig(Section):
    prefix: str = Field("homeassistant", pattern=r"^[\w-]+(/[\w-]+)*$", max_length=128)
    """Of its discovery topics."""
