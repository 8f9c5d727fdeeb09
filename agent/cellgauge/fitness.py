"""Whether a bundle is fit to be put to use on this gateway."""

from itertools import islice

from cellgauge.config import Config
from cellgauge.config.battery import Ratings
from cellgauge.errors import BundleError
from cellgauge.models.bundle import Bundle
from cellgauge.monitor import Monitor
from cellgauge.samples import Samples

TRIAL_CYCLES = 12  # enough for a first forecast


def check_fitness(bundle: Bundle, config: Config) -> None:
    """The self-test, agreement with the config, and some simulated cycles through a monitor."""
    # Imported here, as a service may run for years without an update.
    from cellgauge.simulator import NOMINAL_AH, V_MAX, V_MIN, SimulatedLife

    bundle.self_test()
    for entry in config.battery:
        if entry.profile == bundle.manifest.profile:
            bundle.complete(entry)
    cell = bundle.manifest.cell
    nominal_ah, v_min, v_max = (
        (cell.nominal_ah, cell.v_min, cell.v_max) if cell else (NOMINAL_AH, V_MIN, V_MAX)
    )
    try:
        monitor = Monitor("trial", Ratings(nominal_ah=nominal_ah, v_min=v_min, v_max=v_max), bundle)
        for cycle in islice(SimulatedLife(seed=0).run(), TRIAL_CYCLES):
            share = (cycle.samples.voltage_v - V_MIN) / (V_MAX - V_MIN)
            current_a = cycle.samples.current_a * nominal_ah / NOMINAL_AH
            monitor.feed(
                Samples.of(cycle.samples.time_s, v_min + share * (v_max - v_min), current_a)
            )
        monitor.finish()
    except Exception as error:  # whatever it would raise here, it would raise on real batteries
        raise BundleError(f"{bundle.label} failed on simulated cycles: {error}") from error
