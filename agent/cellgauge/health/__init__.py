"""Capacity, grade, trajectory, usage and alerts: features in, Results out.

`assessor` hands each phase to the trackers. These words are used throughout:

- A sweep is one charge or one discharge.
- `soh` is a capacity as a share of nominal, and `sd` is a standard deviation.
- The level is the capacity itself. A change of capacity is often known far better.
- A band is a 90% interval.
- Wear is age in cycles, with calendar time converted to cycles and added.

The fields of every `State` are stored in snapshots, so their names cannot change.
"""
