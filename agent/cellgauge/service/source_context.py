"""What the service lends its sources."""

from cellgauge.config import Config
from cellgauge.sources.memory import Memory
from cellgauge.sources.source import Context
from cellgauge.sources.vehicles import Vehicles
from cellgauge.store.vehicle_key import own_key
from cellgauge.store.writer import Store


def context_for(config: Config, store: Store, visits: dict[str, bool]) -> Context:
    """Only a config that identifies vehicles needs a key."""
    vehicles = None
    if any(source.identify == "vehicle" for source in config.source):
        key = config.vehicles.shared_key() or own_key(config.state_dir)
        vehicles = Vehicles(config.vehicles, key)
    return Context(Memory(store.memory()), vehicles, config.service.silence_s, visits)
