"""One discovered battery: its sensors' states in, samples out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from cellgauge.config.source import SourceConfig
from cellgauge.gaps import BRIDGED_S
from cellgauge.sources.battery_detection.pack import Binding, config_key
from cellgauge.sources.delivery import Delivery
from cellgauge.sources.discovery.announcement import Availability, Sensor
from cellgauge.sources.discovery.formula import Formula
from cellgauge.sources.join import Holding, Join, Key, quantity_of
from cellgauge.sources.payload import PayloadError

SLOW = ("temperature_c", "soc_pct")  # these change little, and many bridges send them seldom

Online = Mapping[Availability, tuple[int, bool]]  # the order in which each spoke, and what it said


class Input(NamedTuple):
    sensor: Sensor
    formula: Formula
    binding: Binding


class Plan(NamedTuple):
    needed: tuple[str, ...]
    inputs: dict[Key, Input]


class Feed:
    def __init__(
        self, battery: str, plan: Plan, config: SourceConfig, counters: Counter[str], online: Online
    ) -> None:
        self.plan, self._counters, self._online = plan, counters, online
        self._on_change = config.on_change
        self.keys_by_topic: dict[str, list[Key]] = {}
        ages_s = {}
        for key, (sensor, _, _) in plan.inputs.items():
            self.keys_by_topic.setdefault(sensor.topic, []).append(key)
            ages_s[quantity_of(key)] = _max_age_s(quantity_of(key), sensor, config)
        with_voltage = self.keys_by_topic[plan.inputs["voltage_v"].sensor.topic]
        cells_apart = any(isinstance(key, int) and key not in with_voltage for key in plan.inputs)
        silence_s = ages_s["voltage_v"]
        holding = Holding(
            config.on_change, silence_s, ages_s, plan.needed, cells_apart, may_be_shared=True
        )
        self.join = Join(battery, holding, counters)
        self.follow_availability()

    @property
    def availabilities(self) -> set[Availability]:
        return {each for sensor, _, _ in self.plan.inputs.values() for each in sensor.availability}

    def put(self, topic: str, document: Any, now_s: float) -> list[Delivery]:
        keys = [key for key in self.keys_by_topic[topic] if self._is_available(key) is not False]
        values = {key: value for key in keys if (value := self._read(key, document)) is not None}
        if not values:
            self._counters["missing_value" if keys else "unavailable"] += 1
            return []
        return self.join.put(self.join.without_unused_cells(values), now_s, now_s)

    def follow_availability(self) -> list[Delivery]:
        self.join.online = self._on_change and all(map(self._is_available, self.plan.needed))
        gone = [key for key in self.plan.inputs if self._is_available(key) is False]
        return self.join.forget(gone) if gone else []

    def _read(self, key: Key, document: Any) -> float | None:
        sensor, formula, binding = self.plan.inputs[key]
        try:
            value = formula.read(document, sensor.signal.name)
        except PayloadError as fault:
            if key in self.plan.needed:
                raise
            self._counters[fault.cause] += 1  # the voltage and current beside it are still good
            return math.nan
        return None if value is None else binding.convert(value)

    def _is_available(self, key: Key) -> bool | None:
        """None until its availability topics have spoken."""
        sensor = self.plan.inputs[key].sensor
        said = sorted(self._online[each] for each in sensor.availability if each in self._online)
        if not said:
            return None
        states = [is_online for _, is_online in said]
        if sensor.availability_mode == "all":
            return all(states)
        return any(states) if sensor.availability_mode == "any" else states[-1]


def _max_age_s(quantity: str, sensor: Sensor, config: SourceConfig) -> float:
    """How long a value holds: by the config, or else by `expire_after`.

    An old cell voltage misleads, so for cells `expire_after` can only shorten that time.
    """
    if (reading := config.readings.get(config_key(quantity))) and reading.max_age_s:
        return reading.max_age_s
    if quantity in SLOW:
        return sensor.expire_after_s or max(BRIDGED_S, config.max_age_s)
    if "max_age_s" in config.model_fields_set or sensor.expire_after_s is None:
        return config.max_age_s
    return min(
        sensor.expire_after_s, config.max_age_s if quantity.startswith("cell") else BRIDGED_S
    )
