"""Verdicts on simulated batteries in service, against their truth: behaviour, not accuracy.

python -m benchmarks.field_sweep [--cases N] [--first SEED]     the figures, and who offends
python -m benchmarks.field_sweep --seed SEED                    one case, result by result

Each seed draws two weeks of one battery. Two cases in five are clean, and must raise no alert. The
verdict is judged after every capacity result, against the capacity at C/3.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import median

import cellgauge
from benchmarks.field_cases import FAULTS, Case, draw_case
from benchmarks.figure import Figure, print_table
from cellgauge.results import AlertResult, CapacityResult
from cellgauge.simulator import Recording, Replacement, Truth
from cellgauge.units import DAY_S
from cellgauge.views.summary.standing import Standing
from cellgauge.views.summary.verdict import Level, judge

CASES = 300
DAYS_TO_NOTICE = 2  # after another battery came or went, either one's truth passes


@dataclass(frozen=True)
class Moment:
    """A capacity result, and the verdict that a user would have seen after it."""

    result: CapacityResult
    level: Level
    truths: list[Truth]
    """The first is the battery's own."""
    eol_soh: float

    @property
    def is_wrong(self) -> bool:
        if self.level is Level.GOOD:
            return all(truth.soh < self.eol_soh for truth in self.truths)
        return self.level is Level.WORN_OUT and all(t.soh > self.eol_soh for t in self.truths)

    @property
    def is_wrong_at_any_rate(self) -> bool:
        """Near the end of life, a discharge at C/10 and one at 1C may rightly disagree."""
        truth = self.truths[0]
        least, most = (truth.soh * ah / truth.capacity_ah for ah in truth.range_ah)
        return self.is_wrong and not least <= self.eol_soh <= most

    @property
    def has_capacity(self) -> bool:
        return self.result.status == "ok"

    def holds(self, any_rate: bool = False) -> bool:
        spans = [t.range_ah if any_rate else (t.capacity_ah, t.capacity_ah) for t in self.truths]
        return any(
            self.result.low_ah <= most and least <= self.result.high_ah for least, most in spans
        )

    def __str__(self) -> str:
        result, nominal_ah = self.result, self.truths[0].capacity_ah / self.truths[0].soh
        said = result.reason
        if self.has_capacity:
            shares = (ah / nominal_ah for ah in (result.capacity_ah, result.low_ah, result.high_ah))
            said = "{:.1%} ({:.1%} to {:.1%}) by {}".format(*shares, result.method)
        return f"truly {self.truths[0].soh:.1%}, {self.level}: {said}"


@dataclass(frozen=True)
class Outcome:
    case: Case
    moments: list[Moment]
    last: Moment | None
    """The last capacity result, with the final verdict and the final truth."""
    alerts: list[AlertResult]
    """All that were raised."""

    @property
    def wrong_at_end(self) -> bool:
        return self.last is not None and self.last.is_wrong

    @property
    def ever_wrong(self) -> bool:
        return self.wrong_at_end or any(moment.is_wrong for moment in self.moments)

    @property
    def ever_wrong_at_any_rate(self) -> bool:
        return any(moment.is_wrong_at_any_rate for moment in (*self.moments, self.last) if moment)

    @property
    def false_alerts(self) -> list[str]:
        return [] if self.case.faults else sorted({alert.code for alert in self.alerts})


def score(case: Case) -> Outcome:
    recording = case.run()
    samples, ratings = recording.samples, recording.ratings
    analysis = cellgauge.analyze(
        samples.time_s,
        samples.voltage_v,
        samples.current_a,
        samples.temperature_c,
        samples.soc_pct,
        samples.cell_voltages_v,
        **ratings.model_dump(exclude_unset=True),
    )
    standing, moments = Standing("battery", ratings=ratings.model_dump()), []
    latest = None
    for index, result in enumerate(analysis.results):
        standing.add(result.model_dump())
        latest = result if isinstance(result, CapacityResult) else latest
        following = analysis.results[index + 1 : index + 2]
        # Results of one time are published together: an alert among them counts.
        if latest and not (following and following[0].time_s == result.time_s):
            truths = _truths(case, recording, latest.time_s)
            moments.append(Moment(latest, judge(standing).level, truths, ratings.eol_soh))
            latest = None
    last = None
    if analysis.capacity:
        last = Moment(analysis.capacity, analysis.verdict.level, [recording.truth], ratings.eol_soh)
    alerts = [each for each in analysis.results if isinstance(each, AlertResult) and each.active]
    return Outcome(case, moments, last, alerts)


def _truths(case: Case, recording: Recording, time_s: float) -> list[Truth]:
    today = recording.day_at(time_s)
    lately = recording.days[max(today.number - DAYS_TO_NOTICE, 0) : today.number + 1]
    truths = [today.truth, *(day.stand_in for day in lately if day.stand_in)]
    if any(isinstance(event, Replacement) for event in case.scenario.events):
        truths.append(lately[0].truth)
    return truths


def figures(outcomes: list[Outcome]) -> Iterator[Figure]:
    def share(what: str, items: list, test: Callable) -> Figure:
        hits = sum(map(test, items))
        value = f"{hits / len(items):.1%} ({hits:,} of {len(items):,})" if items else "no cases"
        return Figure(what, value)

    clean = [each for each in outcomes if not each.case.faults]
    ends = [each.last for each in outcomes if each.last and each.last.has_capacity]
    bands = [moment for each in outcomes for moment in each.moments if moment.has_capacity]
    yield share("A wrong verdict at the end", outcomes, lambda o: o.wrong_at_end)
    yield share("A wrong verdict at any time", outcomes, lambda o: o.ever_wrong)
    yield share("Wrong at every rate, C/10 to 1C", outcomes, lambda o: o.ever_wrong_at_any_rate)
    yield share("A capacity at the end", outcomes, lambda o: bool(o.last and o.last.has_capacity))
    if ends:
        error = median(abs(m.result.soh - m.truths[0].soh) for m in ends)
        width = median((m.result.high_ah - m.result.low_ah) / m.result.nominal_ah for m in ends)
        yield Figure("Its median error, and median band", f"{error:.1%}, ±{width / 2:.1%}")
    yield share("Bands that hold the capacity at C/3", bands, Moment.holds)
    yield share(
        "Bands that hold it at some rate, C/10 to 1C", bands, lambda m: m.holds(any_rate=True)
    )
    yield share("An alert with no fault", clean, lambda o: bool(o.alerts))
    for fault in FAULTS:
        alone = [each for each in outcomes if each.case.faults == (fault,)]
        yield share(
            f"An alert with one fault: {fault.replace('_', ' ')}", alone, lambda o: bool(o.alerts)
        )


def measure() -> list[Figure]:
    return list(figures([score(draw_case(seed)) for seed in range(CASES)]))


def list_offenders(outcomes: list[Outcome]) -> None:
    for each in outcomes:
        if each.ever_wrong:
            moment = each.last if each.wrong_at_end else next(m for m in each.moments if m.is_wrong)
            when = "at the end" if each.wrong_at_end else "on the way"
            print(f"wrong {when}: seed {each.case.seed}, {each.case}; {moment}")
    for each in outcomes:
        if each.false_alerts:
            print(
                f"false alert: seed {each.case.seed}, {each.case}; {', '.join(each.false_alerts)}"
            )


def narrate(outcome: Outcome) -> None:
    scenario = outcome.case.scenario
    print(f"Simulated: {outcome.case}\n{scenario}\n{outcome.case.run().truth}\n")
    lines = [(alert.time_s, f"alert {alert.code}: {alert.message}") for alert in outcome.alerts]
    for moment in outcome.moments:
        mark = "WRONG " if moment.is_wrong else ""
        lines.append((moment.result.time_s, f"{mark}after {moment.result.after}, {moment}"))
    for time_s, line in sorted(lines):
        print(f"day {(time_s - scenario.start_s) / DAY_S:5.2f}  {line}")
    print(f"at the end  {outcome.last or 'no capacity result'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=CASES)
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    parser.add_argument("--seed", type=int, help="tell this one case, result by result")
    options = parser.parse_args()
    if options.seed is not None:
        narrate(score(draw_case(options.seed)))
        return
    seeds = range(options.first, options.first + options.cases)
    outcomes = [score(draw_case(seed)) for seed in seeds]
    list_offenders(outcomes)
    print("\nSimulated batteries:")
    print_table(figures(outcomes))


if __name__ == "__main__":
    main()
