"""Simulated batteries, for the demo and for tests. They say nothing about accuracy on real ones.

`bench` is one cell on a cycler, for its whole life. The rest is a pack in service: a `Scenario`
puts a `Pack` to a duty, in some weather, behind `Sensors`, and gives Samples beside the `Truth`.
It shares no model with the estimator.
"""

from cellgauge.simulator.bench import (
    MEDIAN_LIFE_CYCLES,
    NOMINAL_AH,
    RELAXATION_S,
    TAPER_ENDS_C,
    V_MAX,
    V_MIN,
    SimulatedCell,
    SimulatedCycle,
    SimulatedLife,
    open_circuit_v,
)
from cellgauge.simulator.chemistry import CHEMISTRIES, LFP, NCA, NMC, SODIUM, Chemistry
from cellgauge.simulator.duties import Drive, Duty, Forklift, Lab, Partial, Solar, Standby
from cellgauge.simulator.events import ColdSpell, Event, Frozen, ParallelOff, Replacement, Swap
from cellgauge.simulator.pack import Pack
from cellgauge.simulator.scenario import Day, Recording, Scenario
from cellgauge.simulator.sensors import Sensors
from cellgauge.simulator.truth import Truth
from cellgauge.units import EOL_SOH

__all__ = [
    "CHEMISTRIES",
    "EOL_SOH",
    "LFP",
    "MEDIAN_LIFE_CYCLES",
    "NCA",
    "NMC",
    "NOMINAL_AH",
    "RELAXATION_S",
    "SODIUM",
    "TAPER_ENDS_C",
    "V_MAX",
    "V_MIN",
    "Chemistry",
    "ColdSpell",
    "Day",
    "Drive",
    "Duty",
    "Event",
    "Forklift",
    "Frozen",
    "Lab",
    "Pack",
    "ParallelOff",
    "Partial",
    "Recording",
    "Replacement",
    "Scenario",
    "Sensors",
    "SimulatedCell",
    "SimulatedCycle",
    "SimulatedLife",
    "Solar",
    "Standby",
    "Swap",
    "Truth",
    "open_circuit_v",
]
