"""What every kind of port does: read its batteries, and open again after a failure."""

import errno
import os
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic

from cellgauge.bridge.battery import BusBattery, Decoding, Map
from cellgauge.errors import InputError

Clock = Callable[[], float]

INPUT_WAIT_S = 0.25  # for input, before looking at whether to stop
FIRST_REOPEN_S, LONGEST_REOPEN_S = 0.5, 10.0


class Port(ABC, Generic[Map, Decoding]):
    advice = "check the port"
    """For a port that cannot be opened, or fails."""
    silence = "nothing comes"
    """Cause and fix, when nothing more is known."""

    def __init__(self, batteries: list[BusBattery[Map, Decoding]], clock: Clock) -> None:
        """Raises InputError for a key that does not fit this kind of port. Opens nothing."""
        self.batteries: list[BusBattery[Map, Decoding]] = batteries
        self.bus, self.failure = batteries[0].bus, ""
        self._clock, self._stop = clock, threading.Event()

    def why_no_sample(self, battery: BusBattery[Map, Decoding]) -> str:
        return self.failure or battery.why_no_sample() or self.silence

    def run(self) -> None:
        """Until `stop`. A port that is missing now may be plugged in later."""
        retry_s = FIRST_REOPEN_S
        while not self._stop.is_set():
            opened_at = time.monotonic()
            try:
                self._read()
            except Exception as error:  # drivers raise errors of every kind
                self.failure = self._explain(error)
            for battery in self.batteries:
                battery.finish()
            has_worked = any(battery.sampled_at > opened_at for battery in self.batteries)
            retry_s = FIRST_REOPEN_S if has_worked else min(2 * retry_s, LONGEST_REOPEN_S)
            self._stop.wait(retry_s)

    def stop(self) -> None:
        self._stop.set()

    @abstractmethod
    def _read(self) -> None:
        """Open the port, read for as long as `_turns` goes on, and close it."""

    def _turns(self) -> Iterator[None]:
        while not self._stop.is_set():
            yield
            self.failure = ""
            for battery in self.batteries:
                battery.finish_if_silent()

    def _explain(self, error: Exception) -> str:
        codes = (getattr(each, "errno", None) for each in (error, error.__cause__))
        code = next(filter(None, codes), 0)
        cause = os.strerror(code) if code > 0 else str(error) or type(error).__name__
        advice = self.advice
        if code == errno.EACCES:
            advice = "add this user to the group that owns it, which is dialout on Debian"
        elif code in (errno.EAGAIN, errno.EBUSY):
            cause, advice = "it is in use", "stop the program that has it, such as the bridge"
        return f"cannot read {self.bus.port} ({cause}): {advice}"

    def _refuse(self, *keys: str, because: str) -> None:
        for battery in self.batteries:
            if given := [key for key in keys if getattr(battery.bus, key) is not None]:
                raise InputError(f"{battery.bus.battery}: leave out {given[0]}: {because}")


@contextmanager
def reading(ports: list[Port]) -> Iterator[None]:
    """Each port in a thread. At the end, each battery has given its last sample."""
    threads = [threading.Thread(target=port.run, daemon=True) for port in ports]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        for port in ports:
            port.stop()
        for thread in threads:
            thread.join(LONGEST_REOPEN_S)
