"""JSON Schema of everything that the agent publishes."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from cellgauge.common.descriptions import descriptions
from cellgauge.results import KINDS
from cellgauge.results.status import Status

DIALECT = "https://json-schema.org/draft/2020-12/schema"


class _WithDescriptions(GenerateJsonSchema):
    def model_schema(self, schema: Any) -> JsonSchemaValue:
        model, generated = schema["cls"], super().model_schema(schema)
        for name, (fields, text) in descriptions(model).items():
            shared_by = f"{', '.join(fields)}: " if len(fields) > 1 else ""
            key = model.model_fields[name].alias or name
            generated["properties"][key]["description"] = shared_by + text
        return generated


def schemas() -> dict[str, dict[str, Any]]:
    found = {
        kind: model.model_json_schema(mode="serialization", schema_generator=_WithDescriptions)
        for kind, model in (KINDS | {"status": Status}).items()
    }
    found["status"]["required"] = ["schema", "state", "gateway", "version"]  # all that a will has
    return {kind: {"$schema": DIALECT} | schema for kind, schema in found.items()}
