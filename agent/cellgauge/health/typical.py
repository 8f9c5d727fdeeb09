"""What holds roughly for any lithium cell, for the capacity and the sensor's checks alike."""

RESISTANCE_PER_K = 0.03  # resistance rises by this share for each kelvin colder
RESTED_S = 600.0  # after this long, most of the polarisation is gone
