"""The service with all that it needs around it: the lock, the models and the store."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

from cellgauge.config import Config
from cellgauge.errors import InputError
from cellgauge.mqtt.client import check_credentials
from cellgauge.mqtt.waker import Waker
from cellgauge.service.addons import configured_addons
from cellgauge.service.hooks import Addon
from cellgauge.service.kernel_loading import load_kernels
from cellgauge.service.loop import Service
from cellgauge.service.profiles import Profiles
from cellgauge.store.database import DamagedDatabase, is_damage
from cellgauge.store.folder import locked, set_aside
from cellgauge.store.writer import Store

log = logging.getLogger(__name__)

START_TIMEOUT_S = 300.0  # a first start compiles the kernels

AddonFactory = Callable[[Config], Sequence[Addon]]


class Agent:
    def __init__(self, config: Config, addons: AddonFactory = configured_addons) -> None:
        self.config = config
        self.online = threading.Event()
        """Set once it has first subscribed."""
        self._addons, self._stop, self._waker = addons, threading.Event(), Waker()

    def run(self) -> None:
        """Until `stop`. Raises InputError if it cannot start."""
        config = self.config
        with ExitStack() as stack:
            stack.callback(self._waker.close)
            _check_brokers(config)
            profiles = Profiles(config)
            stack.enter_context(locked(config.state_dir))
            load_kernels(self._stop)
            if self._stop.is_set():
                return
            if not self._serve(profiles) and not self._serve(profiles):
                raise InputError(f"the storage under {config.state_dir} keeps failing: replace it")

    def stop(self) -> None:
        """Flush, say `offline` and return from `run`. Safe in any thread or a signal handler."""
        self._stop.set()
        self._waker.wake()

    def _serve(self, profiles: Profiles) -> bool:
        """False if the database turned out to be damaged, and was set aside."""
        folder = self.config.state_dir
        try:
            with closing(Store(folder, self.config.storage)) as store:
                addons = self._addons(self.config)
                service = Service(self.config, store, profiles, self._waker, addons)
                service.run(self._stop, self.online)
        except (DamagedDatabase, sqlite3.Error) as error:
            if not is_damage(error):
                raise InputError(
                    f"state_dir: cannot use {folder} ({error}): check its space and permissions"
                ) from error
            log.error("the state is damaged (%s): set aside as %s", error, set_aside(folder))
            return False
        return True


@contextmanager
def running(config: Config, addons: AddonFactory = configured_addons) -> Iterator[Agent]:
    """An agent in a thread of this process, online when the block begins. Its errors surface."""
    agent = Agent(config, addons)
    with ThreadPoolExecutor(1, "service") as thread:
        outcome = thread.submit(agent.run)
        outcome.add_done_callback(lambda _: agent.online.set())
        try:
            if not agent.online.wait(START_TIMEOUT_S):
                raise InputError(f"the service did not reach {config.broker.address}")
            if outcome.done():
                outcome.result()
            yield agent
        finally:
            agent.stop()
        outcome.result()


def _check_brokers(config: Config) -> None:
    for table, broker in (("broker", config.broker), ("results_broker", config.results_broker)):
        try:
            if broker:
                check_credentials(broker)
        except InputError as error:
            raise InputError(f"{table}.{error}") from error
