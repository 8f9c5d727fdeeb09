"""One battery's recording, streamed through a monitor in flat memory."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from cellgauge.analysis.inference import Inference, infer
from cellgauge.config.battery import BatteryConfig, Ratings
from cellgauge.models.bundle import Bundle, load_bundle
from cellgauge.monitor import Monitor
from cellgauge.results import AlertResult, CapacityResult, Result, TrajectoryResult, UsageResult
from cellgauge.samples import Samples
from cellgauge.sources.logs import AnyLog
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.standing import Standing

NO_NOMINAL = "the rated capacity was not given: set nominal_ah, or a profile"
HIGHEST_SINGLE_CELL_V = 5.0


class Run:
    """Iterate it once. `chunks` is read twice if there is neither `nominal_ah` nor a profile."""

    def __init__(
        self,
        chunks: Iterable[Samples],
        battery: str,
        config: BatteryConfig,
        bundle: Bundle | None = None,
    ) -> None:
        self.chunks = chunks
        bundle = bundle or (load_bundle(config.profile) if config.profile else None)
        self.inference = infer(chunks, config) if needs_inference(config) else Inference()
        ratings = config.model_copy(update=self.inference.ratings)
        name = battery.encode(errors="replace").decode()  # an argument may be no valid text
        self._only_sized = "nominal_ah" in self.inference.ratings
        self.monitor = Monitor(name, ratings, bundle, rated=not self._only_sized)
        self._highest_v = 0.0

    def __iter__(self) -> Iterator[Result]:
        for samples in self.chunks:
            yield from map(self._without_nominal_shares, self.monitor.feed(samples))
        yield from map(self._without_nominal_shares, self.monitor.finish())

    @property
    def ratings(self) -> Ratings:
        """Given, from the profile or inferred; but never a nominal capacity that was inferred."""
        ratings = self.monitor.ratings
        return ratings.model_copy(update={"nominal_ah": None}) if self._only_sized else ratings

    def usage(self) -> UsageResult | None:
        if usage := self.monitor.usage():
            self._without_nominal_shares(usage)
        return usage

    def summarise(self, results: Iterable[Result]) -> tuple[Standing, PlottedHistory]:
        """`results` are this run's own, as they come or from a list."""
        ratings = self.ratings.model_dump(include=set(Ratings.model_fields))
        standing, history = Standing(self.monitor.battery, ratings=ratings), PlottedHistory()
        for result in results:
            message = result.model_dump()
            standing.add(message)
            history.add(message)
        if usage := self.usage():
            standing.add(usage.model_dump())
        return standing, history

    def advice(self) -> list[str]:
        """Which flag would tell more. Complete once the results are out."""
        ratings, lines = self.ratings, []
        if ratings.nominal_ah is None:
            lines.append("--nominal-ah, the rated capacity, gives health, a verdict and a forecast")
        if self._highest_v > HIGHEST_SINGLE_CELL_V and ratings.series == 1:
            lines.append("--series, the cells in series, gives voltages and resistances per cell")
        if ratings.v_min is None or ratings.v_max is None:
            lines.append("--v-min and --v-max, a cell's limits, let full cycles be counted")
        elif {"v_min", "v_max"} & set(self.inference.ratings):
            lines.append("--v-min and --v-max replace the inferred limits with the data sheet's")
        if self.monitor.bundle is None:
            lines.append(
                "--profile can add capacity from short charges and a life grade, but only for the "
                "very cell type that it names: `cellgauge models` lists them"
            )
        return lines

    def _without_nominal_shares(self, result: Result) -> Result:
        """Takes out whatever is a share of a nominal capacity that nobody stated."""
        self._highest_v = max(self._highest_v, getattr(result, "end_v", 0.0))
        if not self._only_sized:
            return result
        if isinstance(result, CapacityResult):
            result.soh = result.nominal_ah = None
        elif isinstance(result, UsageResult):
            result.equivalent_full_cycles = None
        elif isinstance(result, AlertResult):
            result.message = result.message.replace("nominal capacity", "the inferred size")
        elif isinstance(result, TrajectoryResult):
            kept = result.model_dump(include={"gateway", "battery", "seq", "time_s", "cycles"})
            return TrajectoryResult(status="unknown", reason=NO_NOMINAL, **kept)
        return result


class Passes:
    """A log that reports the share done, over the number of passes that will be made."""

    def __init__(self, log: AnyLog, count: int, show: Callable[[float], None]) -> None:
        self._log, self._count, self._show, self._done = log, count, show, 0

    def __iter__(self) -> Iterator[Samples]:
        for samples in self._log:
            yield samples
            self._show((self._done + self._log.progress) / self._count)
        self._done += 1


def needs_inference(config: BatteryConfig) -> bool:
    return config.nominal_ah is None and not config.profile


def battery_id(log: Path) -> str:
    """The file's name without its endings, with what a topic cannot hold replaced."""
    stem = Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", log.name)).stem
    return "".join(c if c.isprintable() and c not in "+#" else "_" for c in stem)
