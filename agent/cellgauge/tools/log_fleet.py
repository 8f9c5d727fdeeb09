"""Several logs, one battery each, of which those of one type teach each other."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from cellgauge.analysis.run import Passes, Run, battery_id, needs_inference
from cellgauge.config import Config
from cellgauge.config.battery import BatteryConfig
from cellgauge.errors import BundleError, InputError, explain
from cellgauge.models.installed import load_profile
from cellgauge.service.sisters import Sisters, lesson_of
from cellgauge.sources.logs import AnyLog, LogOptions, open_log
from cellgauge.views.fleet.member import Unread
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.standing import Standing


class Logged(NamedTuple):
    name: str
    """The battery's id, or the file's name where two logs would have one id."""
    log: AnyLog
    run: Run
    standing: Standing
    history: PlottedHistory


class LogFleet:
    """Each log is rated by the config's table for its id, and then by the flags."""

    def __init__(
        self,
        paths: Sequence[Path],
        config: Config,
        flags: BatteryConfig,
        options: LogOptions,
        show_progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        self.paths = paths
        self.unread: list[Unread] = []
        self._config, self._flags, self._options = config, flags, options
        self._load = cache(lambda profile: load_profile(profile, config.state_dir))
        self._show, self._opened, self._to_open = show_progress, 0, len(paths)

    def __iter__(self) -> Iterator[Logged]:
        """Those that can be read. The others are then in `unread`."""
        uses = Counter(map(battery_id, self.paths))
        for path in self.paths:
            try:
                log, run = self.open(path)
                standing, history = run.summarise(run)
            except BundleError:
                raise
            except (InputError, OSError) as error:
                self.unread.append(Unread(path.name, _reason(error, path)))
            else:
                name = path.name if uses[battery_id(path)] > 1 else standing.battery
                yield Logged(name, log, run, standing, history)

    def open(self, path: Path) -> tuple[AnyLog, Run]:
        """The run has yet to be iterated. It has heard the other logs of its type."""
        sisters, (log, run) = self._sisters, self._open(path)
        run.monitor.learn_from(sisters.pooled(run.ratings.type, without=str(path.resolve())))
        return log, run

    @cached_property
    def _sisters(self) -> Sisters:
        """The lessons from a first pass, in which each log is alone.

        So their order does not matter.
        """
        types = {path: self._type_of(path) for path in self.paths}
        sizes = Counter(types.values())
        teachers = [path for path, name in types.items() if name and sizes[name] > 1]
        self._to_open += len(teachers)
        sisters = Sisters()
        for path in teachers:
            with suppress(InputError, OSError):  # the second pass says why
                _, run = self._open(path)
                deque(run, maxlen=0)
                if run.ratings.nominal_ah:  # a lesson is in shares of that
                    sisters.offer(str(path.resolve()), types[path], lesson_of(run.monitor))
        return sisters

    def _type_of(self, path: Path) -> str | None:
        return self._flags.type or self._config.battery_config(battery_id(path)).type

    def _open(self, path: Path) -> tuple[AnyLog, Run]:
        done, self._opened = self._opened, self._opened + 1
        ratings = self._ratings(path)
        bundle = self._load(ratings.profile) if ratings.profile else None
        log = open_log(path, self._options, ratings)
        chunks = Passes(
            log,
            1 + needs_inference(ratings),
            lambda share: self._show((done + share) / self._to_open),
        )
        return log, Run(chunks, battery_id(path), ratings, bundle)

    def _ratings(self, path: Path) -> BatteryConfig:
        table = self._config.battery_config(battery_id(path))
        given = table.model_dump(exclude_unset=True) | self._flags.model_dump(exclude_unset=True)
        try:
            return BatteryConfig(**given)
        except ValidationError as error:
            raise InputError(f"the flags do not fit its [[battery]]: {explain(error)}") from error


def _reason(error: Exception, path: Path) -> str:
    """The error without the file's path, as the page may go to a customer."""
    text = getattr(error, "strerror", None) or str(error)
    return text.removeprefix(f"{path}: ").replace(str(path), path.name)
