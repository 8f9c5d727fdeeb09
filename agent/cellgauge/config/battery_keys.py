"""What each key of `[[battery]]` means, for its flag's help and for the manual.

It stands apart from the model so that `--help` need not import pydantic.
"""

MEANINGS = {
    "match": "A pattern with `*`, `?` and `[...]`. Case matters.",
    "profile": "A shipped profile or a bundle's folder: models, and ratings for those not given.",
    "nominal_ah": "Rated capacity of the whole battery.",
    "nominal_kwh": "Its rated energy, in place of `nominal_ah`.",
    "nominal_v": "Its nominal voltage, for `nominal_kwh`; else by its chemistry.",
    "v_min": "Voltage of an empty cell.",
    "v_max": "Voltage of a full cell.",
    "series": "Cells in series.",
    "parallel": "Cells in parallel: scales the profile to the pack.",
    "chemistry": "Told from the voltage, unless given.",
    "type": "A name for its model. Batteries of one type teach each other.",
    "measured_ah": "A capacity that someone measured, which fixes the level.",
    "measured_on": "The date of that; else when first seen.",
    "cycles_at_start": "Its age when first seen; else new, unless evidently aged.",
    "manufactured": "The date it was made.",
    "in_service": "The date it entered service, such as 2021-06-30. Needs Unix time.",
    "cycle_life": "The datasheet's full cycles to 80% of nominal.",
    "calendar_life_years": "The datasheet's years to 80%, unused at 25 Celsius.",
    "eol_soh": "Share of nominal capacity at end of life.",
    "warranty_until": "The date its warranty ends. Needs Unix time.",
    "warranty_soh": "The health that the warranty promises; else `eol_soh`.",
    "temperature_min_c": "Time below it is totalled.",
    "temperature_max_c": "Time above it too. Far above, an alert is raised.",
}
