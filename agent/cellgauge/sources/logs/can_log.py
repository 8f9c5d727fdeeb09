"""A CAN log as chunks of Samples, by a map. It is decoded and averaged as the bridge does it."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from itertools import islice
from pathlib import Path

from cellgauge.common.text import some
from cellgauge.errors import InputError
from cellgauge.samples import Samples
from cellgauge.sources.buses.averaging import Averager
from cellgauge.sources.buses.device_map import CanMap, load_map
from cellgauge.sources.buses.extra import require_libraries
from cellgauge.sources.buses.readings import NEEDED, Readings
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.options import LogOptions
from cellgauge.sources.logs.tables.containers import naming
from cellgauge.sources.logs.timing.clock import Clock

AVERAGE_EVERY_S = 1.0
CHUNK_SAMPLES = 4096
FOR_TABLES = ("column", "columns", "unit", "scale", "timezone", "date_order", "decimal", "sheet")
"""How the names of those options end."""
BACKWARD_SHARE, FEWEST_BACKWARD = 0.1, 3  # of the frames: more, and the times are intervals (-td)


class CanLog:
    """What a `Log` offers. The map states units and sign, so nothing is inferred."""

    is_from_cycler = has_separate_rows = False

    def __init__(self, path: Path, map_name: str, options: LogOptions) -> None:
        _check(options)
        require_libraries()
        from cellgauge.sources.buses.frames import FrameDecoder
        from cellgauge.sources.logs.can_files import CanFile

        if not isinstance(device := load_map(map_name), CanMap):
            raise InputError(f"the map {map_name} is for Modbus, and --map reads only CAN logs")
        self._device, self._decoder, self._options = device, FrameDecoder(device), options
        with naming(path):
            self._file = CanFile(path, options.encoding)
        self._notes = Notes()
        self._channels: set[str] = set()
        self.path = path
        self.format = f"CAN log, map {map_name} ({self._file.container})"
        self.headings = {key: ", ".join(at.signal) for key, at in device.signals.given().items()}

    @property
    def notes(self) -> list[str]:
        return self._notes.lines()

    @property
    def progress(self) -> float:
        return self._file.progress

    def __iter__(self) -> Iterator[Samples]:
        return self.in_time_order()

    def in_time_order(self) -> Iterator[Samples]:
        self._notes = Notes()
        return Clock(self._notes).mend(self._chunks())

    def _chunks(self) -> Iterator[Samples]:
        self._decoder.start_over()
        samples, is_empty = filter(None, self._samples()), True
        with naming(self.path):
            while chunk := list(islice(samples, CHUNK_SAMPLES)):
                is_empty = False
                yield Samples.join(chunk)
            if is_empty:
                raise InputError(self._decoder.why_no_sample() or self._why_no_frame())

    def _samples(self) -> Iterator[Samples | None]:
        sign = -1 if self._options.current_sign == "discharge-positive" else 1
        averager = Averager(AVERAGE_EVERY_S, self._device.max_age_s, self._decoder.cells, sign)
        backward, last_s = 0, 0.0
        for frames, (time_s, readings) in enumerate(self._readings()):
            if math.isnan(time_s):
                self._notes.say(
                    "the log has no times, so only its last readings are taken, and no charge is "
                    "counted: record with `candump -l`"
                )
                time_s = 0.0
            if time_s < last_s:
                backward += 1
            last_s = time_s
            if backward > max(BACKWARD_SHARE * frames, FEWEST_BACKWARD):
                raise InputError("its times keep stepping back: record it with `candump -l`")
            if any(math.isnan(readings.get(key, 0.0)) for key in NEEDED):
                self._notes.count("frames whose voltage or current is not available, left out")
            yield averager.add(time_s, readings)
        yield averager.finish()

    def _readings(self) -> Iterator[tuple[float, Readings]]:
        """Of one bus: the same frame on another is another battery's."""
        wanted, found = self._options.device, None
        for frame in self._file.frames(self._notes):
            self._channels.add(channel := str(frame.channel))
            if wanted in (None, channel) and (readings := self._decoder.decode(frame)):
                if found not in (None, channel):
                    raise InputError(
                        f"the map's frames come on {found} and {channel}: choose with --device"
                    )
                found = channel
                yield frame.timestamp, readings

    def _why_no_frame(self) -> str:
        if self._options.device and self._channels:
            return f"--device must be one of {some(sorted(self._channels), 8)}"
        return "it holds no CAN frame: record it again"


def _check(options: LogOptions) -> None:
    given = [name for name, value in asdict(options).items() if value is not None]
    if unused := [f"--{name.replace('_', '-')}" for name in given if name.endswith(FOR_TABLES)]:
        raise InputError(f"{unused[0]} is for tables: with --map, the map says how to read the log")
    if options.current_sign == "unsigned":
        raise InputError("with --map, --current-sign is charge-positive or discharge-positive")
