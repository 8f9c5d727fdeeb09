"""The checks of the current sensor. Its faults are unknowns in the fit of the cell model."""

from cellgauge.health.sensor.checks import Sensor, SensorFit, may_heat
from cellgauge.health.sensor.state import SensorState

__all__ = ["Sensor", "SensorFit", "SensorState", "may_heat"]
