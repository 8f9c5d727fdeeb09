"""`manifest.json`: what a bundle holds, and what it was made for."""

import json
import re
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, JsonValue

MANIFEST = "manifest.json"
MODEL_CARD = "MODEL_CARD.md"
BUNDLE_FORMAT = 1
FEATURE_VERSION = 1  # rises when a kernel changes what a trained model would read

NAME = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"  # safe as a file name, on every system


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Cell(_Table):
    """The cell type that the models were trained on."""

    chemistry: str
    nominal_ah: float = Field(gt=0)
    v_min: float = Field(ge=0)
    v_max: float = Field(gt=0)


class FeatureSettings(_Table):
    version: int = FEATURE_VERSION
    windows_v: list[float] | None = Field(None, min_length=2, max_length=33)
    """Edges of the segment windows. Without them, the agent spreads its own."""


class SelfTest(_Table):
    """A synthetic input, and what the model made of it at export."""

    shape: list[int]
    input: list[float]
    output: list[float]
    tolerance: float = Field(gt=0)


class ModelEntry(_Table):
    """An ONNX graph with one float32 input and one float32 output, batch first."""

    file: str = Field(pattern=NAME)
    sha256: str
    precision: Literal["int8", "float32"]
    settings: dict[str, JsonValue] = {}
    """Training range, calibration and the like. The code that runs the model defines them."""
    self_test: SelfTest


class Versioned(_Table):
    """What every format of the manifest will have."""

    format: int = BUNDLE_FORMAT


class Manifest(Versioned):
    profile: str = Field(pattern=NAME)
    version: int = Field(ge=1, lt=2**63)
    """Rises with each release of a profile, so that an old bundle cannot replace a newer one."""
    simulated: bool = False
    cell: Cell | None = None
    """None for a bundle that serves any cell type."""
    features: FeatureSettings = FeatureSettings()
    models: dict[str, ModelEntry] = {}
    curves: dict[str, JsonValue] = {}
    """What one whole cycle of this cell type taught. The code that reads a curve defines it."""

    def as_text(self) -> str:
        """A list of numbers stays on one line, or the vectors would bury the rest."""
        text = json.dumps(self.model_dump(mode="json"), indent=1)
        numbers = r"\[\n[-+.,\deE\s]+\]"
        return re.sub(numbers, lambda found: json.dumps(json.loads(found[0])), text) + "\n"


def profile_name(folder: Path) -> str:
    """What a new bundle in this folder is called."""
    return re.sub(r"[^A-Za-z0-9._-]+", "-", folder.resolve().name).strip("._-")[:64] or "custom"
