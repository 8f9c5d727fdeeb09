"""Each alert as a verdict words it: what is wrong, and what mends it. The most urgent first."""

from typing import NamedTuple

from cellgauge.common.text import some


class Cause(NamedTuple):
    """`{cell}` stands for the cells that the alert is about, or else for `unnamed`."""

    trouble: str
    action: str
    unnamed: str = "one cell"

    def about(self, cells: list[int]) -> tuple[str, str]:
        cell = f"cell {cells[0]}" if cells else self.unnamed
        if others := [str(number) for number in cells[1:]]:
            cell += f" (also {some(others)})"
        trouble = self.trouble.format(cell=cell)
        return trouble[0].upper() + trouble[1:], self.action.format(cell=cell)


SETUP = {
    "current_reversed": Cause("The current's sign is reversed.", "Correct current_sign."),
    "current_unsigned": Cause(
        "The current has no sign.", "Fit a sensor that measures both directions."
    ),
    "voltage_unit": Cause(
        "The voltage does not fit the ratings.", "Correct series, or the voltage's unit."
    ),
    "current_unit": Cause(
        "The current does not fit the ratings.", "Correct nominal_ah, or the current's unit."
    ),
    "time_unit": Cause("The times are not in seconds.", "Send seconds, or set the time's format."),
    "oversized_sweep": Cause(
        "Far more charge flowed than it is rated for.",
        "Check nominal_ah, parallel and the current's unit.",
    ),
}
"""While one of these holds, no capacity can be trusted."""

CAUSES = {
    "over_temperature": Cause(
        "It has overheated.", "Stop using it until it is inspected, and check its cooling."
    ),
    "self_discharge": Cause(
        "{cell} loses charge at rest.",
        "Have {cell} tested for an internal short, and do not charge it unattended.",
        unnamed="the battery",
    ),
    **SETUP,
    "weak_cell": Cause("{cell} is weak, and limits the pack.", "Replace {cell}."),
    "cell_diverging": Cause(
        "{cell} has moved away from the others.", "Check that cell's connections, and test it."
    ),
    "cell_imbalance": Cause("Its cells are out of balance.", "Balance the pack."),
    "capacity_knee": Cause("It now fades much faster than before.", "Plan its replacement."),
    "cell_drift": Cause(
        "{cell} stands apart from the others.", "Check its connections, and balance the pack."
    ),
    "current_offset": Cause(
        "The current sensor has an offset.", "Zero the sensor with no current flowing."
    ),
    "current_dead_band": Cause(
        "Small loads read as 0 A.", "Lower the BMS's current threshold, or use a shunt."
    ),
    "current_diverted": Cause(
        "Some charging current feeds another load.", "Wire that load ahead of the sensor."
    ),
    "current_dropouts": Cause("The current drops to 0 A at times.", "Check the sensor's wiring."),
    "charge_imbalance": Cause(
        "The charge in and the charge out disagree.", "Check the sensor against a clamp meter."
    ),
    "readings_frozen": Cause("Its readings freeze.", "Check the link to the BMS."),
    "bms_soc_wrong": Cause(
        "The BMS's state of charge is wrong.", "Correct the capacity that is set in the BMS."
    ),
    "profile_mismatch": Cause(
        "It does not behave like its profile.", "Check the profile and series against its label."
    ),
}
OTHER_CAUSE = Cause("It has an alert.", "Read the alert's message.")


def most_urgent(codes: list[str]) -> str:
    return next((code for code in CAUSES if code in codes), None) or min(codes)
