"""Battery capacity, life grade and fade trajectory from charger telemetry."""

__version__ = "0.1.0"
