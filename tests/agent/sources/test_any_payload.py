"""Whatever arrives is read or refused: no other exception, and no time that is not a number."""

import json
from contextlib import suppress
from itertools import product

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from cellgauge.sources.payload import PayloadError
from cellgauge.sources.recognise import suggest_preset
from cellgauge.sources.subscriptions import without_overlap
from tests.support.equipment import EQUIPMENT, START_S, messages
from tests.support.routing import Bench

SINGLE = {"time_s": 1.0, "voltage_v": 3.3, "current_a": 1.0, "cell_voltages_v": [3.3], "end": True}
BATCH = {key: [value, value] for key, value in SINGLE.items()}
GOOD = [("cellgauge/telemetry/a", json.dumps(message).encode()) for message in (SINGLE, BATCH)]
GOOD += [message for preset in EQUIPMENT for message in messages(preset, START_S, 53.0, 2.0)]
ODD = [None, True, "", "x", "nan", "1e999", "\ud800", "0001-01-01T00:00:00+23:59", -1, 2**63, 1e308]
ODD += [float("nan"), float("-inf"), 10**400, [], {}, [[1]], [None, "x"], {"value": {}}]


@pytest.fixture(scope="module")
def bench():
    """One for all examples, as in service: what a bad message leaves behind meets the next."""
    return Bench(*({"preset": preset} for preset in EQUIPMENT))


def survive(bench, topic, payload):
    with suppress(PayloadError):
        bench.send(topic, payload)
    bench.wait(1)
    samples, bench.deliveries = bench.samples, []
    assert np.isfinite(samples.time_s).all()
    assert not np.isinf(samples.rows.view(np.float64)).any()
    assert samples.cell_voltages_v is None or not np.isinf(samples.cell_voltages_v).any()


def with_one_part_replaced(document, odd):
    yield odd
    if isinstance(document, dict | list):
        for key in document if isinstance(document, dict) else range(len(document)):
            for part in with_one_part_replaced(document[key], odd):
                changed = document.copy()
                changed[key] = part
                yield changed


def test_any_odd_value_at_any_place_of_a_good_message(bench):
    for (topic, payload), odd in product(GOOD, ODD):
        for document in with_one_part_replaced(json.loads(payload), odd):
            survive(bench, topic, json.dumps(document).encode())


@settings(max_examples=150)
@given(st.sampled_from(GOOD), st.booleans(), st.integers(0, 200), st.binary(), st.booleans())
def test_any_bytes_in_any_place(bench, good, binary, position, noise, cut):
    topic, payload = good
    payload = msgpack.packb(json.loads(payload)) if binary else payload
    position %= len(payload)
    payload = payload[:position] + noise + (b"" if cut else payload[position + len(noise) :])
    survive(bench, topic, payload)
    suggest_preset(topic, payload)


@given(st.sampled_from(GOOD), st.integers(0, 7), st.text())
def test_any_text_in_any_level_of_a_topic(bench, good, position, text):
    levels = good[0].split("/")
    levels[position % len(levels)] = text
    survive(bench, "/".join(levels), good[1])
    suggest_preset("/".join(levels), good[1])


FILTERS = st.builds(
    lambda levels, tail: "/".join(levels + tail),
    st.lists(st.sampled_from("ab+"), min_size=1, max_size=3),
    st.sampled_from([[], ["#"]]),
)


@given(st.lists(FILTERS, max_size=5))
def test_subscriptions_deliver_each_wanted_topic_exactly_once(filters):
    subscriptions = without_overlap(filters)
    for topic in ("/".join(levels) for n in (1, 2, 3, 4) for levels in product("ab", repeat=n)):
        deliveries = sum(topic_matches_sub(wanted, topic) for wanted in subscriptions)
        assert any(topic_matches_sub(wanted, topic) for wanted in filters) <= deliveries <= 1
