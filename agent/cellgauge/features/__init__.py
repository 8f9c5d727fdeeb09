"""The numba kernels: Samples in; Charge, Discharge and Rest out.

`stream` is the loop that runs them, `extractor` is its Python face, and `phases` is what they find.
These words are used throughout:

- A sweep is one charge or one discharge. Its way is 1 or -1.
- The odometer is the battery's net charge.
- A mark is the battery's state and running totals at one sample.
- A jump is a sudden change of current, which shows the resistance.
- `scale_ah` is the capacity that thresholds scale with.

The fields of the kernels' records are stored in snapshots, so their names cannot change.
"""
