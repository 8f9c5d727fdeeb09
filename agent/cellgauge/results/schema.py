"""JSON Schema of everything that the agent publishes."""

from typing import Any

from cellgauge.results import KINDS
from cellgauge.results.status import Status

DIALECT = "https://json-schema.org/draft/2020-12/schema"


def schemas() -> dict[str, dict[str, Any]]:
    found = {kind: model.model_json_schema(mode="serialization") for kind, model in KINDS.items()}
    found["status"] = Status.model_json_schema(mode="serialization")
    found["status"]["required"] = ["schema", "state", "gateway", "version"]  # all that a will has
    return {kind: {"$schema": DIALECT} | schema for kind, schema in found.items()}
