"""What a tracker remembers between sweeps."""

from pydantic import BaseModel, ConfigDict


class State(BaseModel):
    """Every field has a default, so that a snapshot from before it was added still opens."""

    model_config = ConfigDict(defer_build=True)
