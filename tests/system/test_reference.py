"""The reference says what the code does."""

import re

import pytest

from cellgauge.results import KINDS
from cellgauge.sources.router import Router
from tests.support.paths import ROOT


def test_the_sample_payload_is_taken():
    payload = re.search(
        r"```json\n(.*?)```", (ROOT / "docs/topics.md").read_text("utf-8"), re.DOTALL
    )[1]
    [delivery] = Router([]).route(
        "cellgauge/telemetry/b", payload.encode(), retained=False, now_s=0
    )
    assert delivery.samples.voltage_v.tolist() == [3.41]


@pytest.mark.parametrize("kind", KINDS)
def test_every_field_of_a_result_is_in_the_manual(kind):
    schema = KINDS[kind].model_json_schema(mode="serialization")
    parts = [schema, *schema.get("$defs", {}).values()]
    fields = {name for part in parts for name in part.get("properties", ())}
    assert fields <= set(re.findall(r"`(\w+)`", (ROOT / "docs/topics.md").read_text("utf-8")))
