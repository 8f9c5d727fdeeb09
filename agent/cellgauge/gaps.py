"""What a gap is: an interval too long to count charge across, or to have lost no sample in.

`features/interval.py` applies these limits to each sample, with what the current and the voltage
did meanwhile. The service and `inspect` go by the times alone.
"""

NEVER_A_GAP_S = 60.0
BRIDGED_S = 300.0  # a dropout this short is bridged, unless much charge hangs on it
USUAL_FACTOR = 5.0  # an interval within this many times the usual one is sparse logging
LENIENT_FACTOR = 30.0  # in its place, for the totals of a file whose battery is unknown
LONGEST_USUAL_S = 1800.0
LONGEST_TAPER_S = 3000.0  # a cycler that logs on change falls silent late in CV
