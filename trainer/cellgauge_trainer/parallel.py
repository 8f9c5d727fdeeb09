"""Work per cell: on all cores, or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

from cellgauge.common.console import progress
from cellgauge.errors import InputError
from cellgauge.monitor import warm_up

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

CONNECT_TIMEOUT_S = 10
FEWEST_ITEMS_PER_PROCESS = 3  # a process takes a second or two to start


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None
    """Processes on this machine; one per core unless given."""
    dask: str | None = None
    """A scheduler's address. Its workers need cellgauge, and the data at the same path."""

    def map(
        self, work: Callable[[Item], Outcome], items: Sequence[Item], description: str
    ) -> list[Outcome]:
        """The outcomes in the order of the items, so that the workers change no result."""
        outcomes = []
        with progress(description) as report:
            for outcome in self._outcomes(work, items):
                outcomes.append(outcome)
                report(len(outcomes) / len(items))
        return outcomes

    def _outcomes(
        self, work: Callable[[Item], Outcome], items: Sequence[Item]
    ) -> Iterator[Outcome]:
        jobs = self.jobs or min(os.cpu_count() or 1, len(items) // FEWEST_ITEMS_PER_PROCESS)
        if self.dask:
            yield from _on_cluster(self.dask, work, items)
        elif jobs <= 1:
            yield from map(work, items)
        else:
            warm_up()  # or every process would compile the kernels at once
            with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
                yield from pool.map(work, items)


def _on_cluster(
    address: str, work: Callable[[Item], Outcome], items: Sequence[Item]
) -> Iterator[Outcome]:
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        for future in [client.submit(work, item, pure=False) for item in items]:
            yield future.result()
