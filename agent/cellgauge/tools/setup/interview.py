"""Settles each battery's ratings: by a flag, else by a question, else by a proposal."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError

from cellgauge.common.text import some
from cellgauge.config.battery import BatteryConfig, Ratings
from cellgauge.errors import InputError, explain
from cellgauge.models.installed import load_profile
from cellgauge.sources.source import Notice
from cellgauge.tools.doctor.readings import doubts
from cellgauge.tools.setup import answers
from cellgauge.tools.setup.answers import OTHER_CHEMISTRY
from cellgauge.tools.setup.proposal import (
    DIFFER_AT_MOST,
    OFFERED_CHEMISTRIES,
    chemistry_of,
    counts_by_cells,
    propose,
)
from cellgauge.tools.setup.survey import Found
from cellgauge.views.words import figure

PLAUSIBLE_SHARES = (0.8, 1.05)  # of v_min and of v_max

Answer = TypeVar("Answer")
Ask = Callable[[str, str | None], str]  # the question, and what an empty answer means


class Settled(NamedTuple):
    found: Found
    keys: dict[str, Any]
    """The keys of its `[[battery]]` table."""
    is_reversed: bool


class Unanswered(InputError):
    """Questions that need a terminal or a flag."""

    def __init__(self, flags_by_battery: dict[str, list[str]]) -> None:
        self.flags = list(dict.fromkeys(f for flags in flags_by_battery.values() for f in flags))
        about, flags = some(flags_by_battery), "; ".join(self.flags)
        super().__init__(f"there is no terminal to ask about {about}: give {flags}")


@dataclass
class Interview:
    given: BatteryConfig
    state_dir: Path
    say: Callable[[str], None]
    ask: Ask | None = None
    """Asks a question. It is None where there is no terminal."""
    yes: bool = False
    chemistry: str | None = None
    current_sign: str | None = None
    sensors: Sequence[str] = ()
    energy: dict[str, float] = field(default_factory=dict)
    """`nominal_kwh` and `nominal_v`, which mean nothing until the cells are known."""
    _missing: list[str] = field(default_factory=list)
    _has_asked: bool = False

    def pick(self, notice: Notice) -> str | None:
        """One of the sensors that could give a quantity."""
        given = {name.lower() for name in self.sensors}
        if named := [name for name in notice.choices if name.lower() in given]:
            return named[0]
        if not self.ask:
            return None
        options = [f"  {n}. {name}" for n, name in enumerate((*notice.choices, "None of them"), 1)]
        self.say("\n".join([notice.message.rpartition(": ")[0], *options]))
        number = self._answer("Number of the battery's", None, answers.up_to(len(options)), "")
        return dict(enumerate(notice.choices, 1)).get(number or 0)

    def choose(self, found: list[Found], patterns: list[str]) -> list[Found]:
        """What may be no battery is taken only by name, or by an answer."""
        names = [each.battery for each in found]
        chosen = set()
        for pattern in patterns:
            if not (fitting := {n for n in names if n == pattern or fnmatchcase(n, pattern)}):
                raise InputError(f"--battery {pattern} is none of {some(names, 10)}")
            chosen |= fitting
        for each in found if not patterns else ():
            if each.is_sure or self._confirm(f"Is {each.battery} a battery?", default="no"):
                chosen.add(each.battery)
        if not chosen:
            raise InputError(
                f"nothing shows that {some(names)} is a battery: if so, give --battery ID"
            )
        return [each for each in found if each.battery in chosen]

    def settle(self, found: list[Found]) -> list[Settled]:
        settled: list[Settled] = []
        missing, left = {}, list(found)
        while left:
            each, self._missing, self._has_asked = left.pop(0), [], False
            keys = self._ask_until_they_fit(each)
            alike = self._answered_too(left, keys) if self._has_asked else []
            keys = self._with_type(keys, [each, *alike])
            taken = {other.battery for other in alike}
            left = [other for other in left if other.battery not in taken]
            settled += [Settled(one, keys, self._is_reversed(one)) for one in (each, *alike)]
            if self._missing:
                missing[each.battery] = self._missing
        if missing:
            raise Unanswered(missing)
        return settled

    def _answered_too(self, others: list[Found], keys: dict[str, Any]) -> list[Found]:
        """The other batteries that take the same answers, so that a rack needs only one round."""
        if not (alike := [other for other in others if not self._misfit(other, keys)]):
            return []
        question = f"Use the same for {some(other.battery for other in alike)}?"
        return alike if self._confirm(question, default=None) else []

    def _ask_until_they_fit(self, found: Found) -> dict[str, Any]:
        while True:
            keys = self._ratings(found)
            if self._missing or not (misfit := self._misfit(found, keys)):
                return keys
            if not self._has_asked:
                raise InputError(f"{found.battery}: {misfit}")
            self.say(f"That does not fit: {misfit}. Once more:")

    def _ratings(self, found: Found) -> dict[str, Any]:
        keys = self.given.model_dump(exclude_unset=True)
        known = self._completed(self.given)
        chemistry = self.chemistry or chemistry_of(known.v_max)
        proposal = propose(found.latest, keys.get("series"), chemistry)
        self.say(f"{found.battery}: {proposal.reason}.")
        if known.v_min is None or known.v_max is None:
            if not chemistry and proposal.chemistry and not (self.yes or self.ask):
                self._missing.append(f"--yes to take {proposal.chemistry} as proposed")
            question = f"Chemistry ({', '.join(OFFERED_CHEMISTRIES)} or {OTHER_CHEMISTRY})"
            chemistry = chemistry or self._answer(
                question,
                proposal.chemistry,
                answers.chemistry,
                "--chemistry or --v-min and --v-max",
            )
        usual = OFFERED_CHEMISTRIES.get(chemistry or OTHER_CHEMISTRY)
        if "series" not in keys:
            counts = counts_by_cells(found.latest)
            fitting = propose(found.latest, None, chemistry).series if usual else None
            series = counts[0] if len(counts) == 1 else fitting
            keys["series"] = self._answer("Cells in series", series, answers.count, "--series")
        for key, end in (("v_min", "an empty"), ("v_max", "a full")):
            if getattr(known, key) is None and chemistry:
                question, flag = f"Voltage of {end} cell", f"--{key.replace('_', '-')}"
                keys[key] = self._answer(question, getattr(usual, key, None), answers.number, flag)
        keys |= self.energy
        if known.nominal_ah is None and "nominal_kwh" not in keys:
            question = "Rated capacity of the whole battery, in Ah (or add kWh)"
            keys |= self._answer(question, None, answers.rating, "--nominal-ah") or {}
        if "nominal_kwh" in keys and "nominal_v" not in keys and usual:
            keys["chemistry"] = usual.name.lower()
        return keys

    def _with_type(self, keys: dict[str, Any], batteries: list[Found]) -> dict[str, Any]:
        """Batteries with equal ratings get one type, here and at any other site."""
        if self._missing or "type" in keys:
            return keys
        ratings = self._completed(BatteryConfig(**keys))
        cells = ratings.chemistry or self.chemistry or chemistry_of(ratings.v_max) or "cells"
        name = f"{cells}-{ratings.nominal_ah:g}ah-{ratings.series}s".replace("+", "")
        self.say(
            f"{some(each.battery for each in batteries)}: type {name}. Batteries of one type teach "
            "each other, so change it in the config if the make or the model differs."
        )
        return keys | {"type": name}

    def _completed(self, entry: BatteryConfig) -> Ratings:
        return (
            load_profile(entry.profile, self.state_dir).complete(entry) if entry.profile else entry
        )

    def _misfit(self, found: Found, keys: dict[str, Any]) -> str | None:
        """Why these ratings cannot be this battery's."""
        try:
            ratings = self._completed(BatteryConfig(**keys))
        except ValidationError as error:
            return explain(error)
        for doubt in doubts(found.samples, ratings, 0.0):
            if doubt.outcome == "fail" and doubt.code != "current_reversed":
                return doubt.message
        if (
            counts := counts_by_cells(found.latest, DIFFER_AT_MOST)
        ) and ratings.series not in counts:
            return f"its cell voltages show {counts[len(counts) // 2]} in series: correct --series"
        cell_v, (low, high) = found.latest.voltage_v[0] / ratings.series, PLAUSIBLE_SHARES
        if not low * (ratings.v_min or 0) <= cell_v <= high * (ratings.v_max or math.inf):
            return (
                f"{ratings.series} in series makes {figure(cell_v)} V a cell, outside "
                f"{ratings.v_min} to {ratings.v_max} V: correct --series, or --v-min and --v-max"
            )
        return None

    def _is_reversed(self, found: Found) -> bool:
        if self.current_sign:
            return self.current_sign == "discharge-positive"
        outcomes = {doubt.code: doubt.outcome for doubt in doubts(found.samples, Ratings(), 0.0)}
        if outcomes.get("current_reversed") != "fail":
            return False
        self.say(f"{found.battery}: its current looks positive on discharge.")
        if not (self.yes or self.ask):
            self._missing.append("--current-sign")
        return self._confirm("Reverse it?", default="yes")

    def _confirm(self, question: str, *, default: str | None) -> bool:
        answer = self._answer(f"{question} (yes or no)", default, answers.yes_or_no, "")
        return answer == "yes"

    def _answer(
        self, question: str, default: Answer | None, read: Callable[[str], Answer], flag: str
    ) -> Answer | None:
        if default is not None and (self.yes or not self.ask):
            return default
        if not self.ask:
            self._missing.append(flag)
            return None
        self._has_asked = True
        while True:
            try:
                return read(
                    self.ask(question, None if default is None else str(default)).strip().lower()
                )
            except ValueError as error:
                self.say(str(error))
