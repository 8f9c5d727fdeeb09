"""The Python face of the kernels: Samples in, finished phases out."""

import mmap
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from cellgauge.config.battery import Ratings
from cellgauge.features import cleaning, readout
from cellgauge.features.cells import PACK_CELL
from cellgauge.features.jit import Record
from cellgauge.features.landmarks import Landmarks
from cellgauge.features.phases import Phase, Totals
from cellgauge.features.stream import BATTERY, Event, advance
from cellgauge.features.sweep import GRID_POINTS
from cellgauge.samples import MAX_CELLS, ROW, Floats, Samples

UNRATED_RANGE_V = (2.0, 4.4)  # spans the lithium-ion chemistries
WINDOWS = 11
WINDOW_SHARES = (0.6, 0.98)  # of the voltage range: a charge spends little below

_NO_ROWS = np.empty(0, ROW)
_NO_CELLS = np.empty((1, 0))


class Extractor:
    """The kernels of one battery. Its memory is fixed, whatever the sampling rate or age."""

    def __init__(self, ratings: Ratings, windows_v: Sequence[float] | None = None) -> None:
        self._battery = _zeros_off_the_heap(BATTERY)
        self.pack: NDArray[np.void] = np.zeros(0, PACK_CELL)
        self.configure(ratings, windows_v)

    @property
    def state(self) -> NDArray[np.void]:
        """With `pack`, all that the kernels remember.

        It shares their memory, to be saved or filled.
        """
        return self._battery["state"]

    @property
    def counters(self) -> dict[str, int]:
        return readout.by_name(self.state[0]["cleaner"]["counters"])

    def configure(self, ratings: Ratings, windows_v: Sequence[float] | None) -> None:
        """A sweep under way keeps the grid and the windows that it began with."""
        self._series = ratings.series
        self._lfp: bool | None
        settings = self._battery[0]["settings"]
        for name in ("nominal_ah", "v_min", "v_max"):
            settings[name] = np.nan if (rating := getattr(ratings, name)) is None else rating
        settings["series"] = ratings.series
        settings["temperature_min_c"] = ratings.temperature_min_c
        settings["temperature_max_c"] = ratings.temperature_max_c
        settings["limits"] = cleaning.limits(
            ratings.nominal_ah, ratings.v_min, ratings.v_max, ratings.series
        )
        self._limits, self._lfp = (ratings.v_min, ratings.v_max), None
        settings["landmarks"] = tuple(Landmarks.of(*self._limits))
        low_v, high_v = UNRATED_RANGE_V
        if ratings.v_min is not None and ratings.v_max is not None:
            low_v, high_v = ratings.v_min, ratings.v_max
        grid_v = np.linspace(low_v, high_v, GRID_POINTS)
        default_windows_v = low_v + (high_v - low_v) * np.linspace(*WINDOW_SHARES, WINDOWS + 1)
        _fill(settings["charge_grid_v"], grid_v)
        _fill(settings["discharge_grid_v"], -grid_v[::-1])
        _fill(settings["windows_v"], np.array(windows_v or default_windows_v.round(3)))

    def adapt(self, offset_a: float, lfp: bool | None) -> None:
        """From the next sample on, subtracts that offset, and expects LFP's curve or another."""
        self.state["sensor"]["offset_a"] = offset_a
        if lfp != self._lfp:
            self._battery[0]["settings"]["landmarks"] = tuple(Landmarks.of(*self._limits, lfp))
            self._lfp = lfp

    def forget_times(self) -> None:
        self.state["cleaner"]["clock"]["count"] = 0

    def feed(self, samples: Samples) -> list[Phase]:
        return list(self.phases(samples))

    def finish(self) -> list[Phase]:
        """End the stream. Whatever comes later follows a gap."""
        return list(self._run(_NO_ROWS, _NO_CELLS, end_of_stream=True))

    def phases(self, samples: Samples) -> Iterator[Phase]:
        """As `feed`, but the kernels wait at each phase, so that the caller can `adapt` them."""
        cells_v = _NO_CELLS
        if samples.cell_voltages_v is not None and len(samples):
            cells_v = _plain(samples.cell_voltages_v.astype(np.float64, copy=False))
            if (more := min(cells_v.shape[1], MAX_CELLS) - len(self.pack)) > 0:
                self.pack = np.concatenate([self.pack, np.zeros(more, PACK_CELL)])
        return self._run(_plain(samples.rows), cells_v, end_of_stream=False)

    def totals(self) -> Totals:
        return readout.totals(self.state[0])

    def _run(self, rows: NDArray[np.void], cells_v: Floats, end_of_stream: bool) -> Iterator[Phase]:
        position = 0
        while True:
            position, event = advance(
                self._battery, self.pack, rows, cells_v, position, end_of_stream
            )
            if not event:
                return
            yield self._read(Event(event), self.state[0])

    def _read(self, event: Event, state: Record) -> Phase:
        match event:
            case Event.CHARGE:
                return readout.charge(state, self.pack, self._series)
            case Event.DISCHARGE:
                return readout.discharge(state, self.pack)
            case Event.REST:
                return readout.rest(state)
            case Event.DAY:
                return readout.day(state, self.pack)
            case Event.HEAT:
                return readout.overheating(state)
            case _:
                return readout.faults(state)


def _zeros_off_the_heap(dtype: np.dtype[np.void]) -> NDArray[np.void]:
    """One record. On the heap, a fleet's records would pin a hole of 13 kB beside each."""
    return np.frombuffer(mmap.mmap(-1, dtype.itemsize, mmap.MAP_PRIVATE), dtype)


def _fill(levels_v: Floats, values_v: Floats) -> None:
    levels_v[:] = np.inf
    levels_v[: len(values_v)] = values_v


def _plain(array: NDArray) -> NDArray:
    """A kernel takes no other layout, and no read-only array."""
    return array if array.flags.carray else array.copy()
