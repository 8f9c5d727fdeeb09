"""Writes a bundle piece by piece, so that each method can be retrained alone."""

import hashlib
import re
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from cellgauge.models.bundle import read_manifest
from cellgauge.models.manifest import (
    MANIFEST,
    MODEL_CARD,
    Cell,
    Manifest,
    ModelEntry,
    SelfTest,
    profile_name,
)
from cellgauge.models.network import Network

SELF_TEST_TOLERANCE = 0.02  # of the largest output: int8 kernels round differently by processor


def start_bundle(
    folder: Path, cell: Cell | None, *, version: int | None = None, simulated: bool = False
) -> None:
    """Create the bundle, named after its folder. One that exists keeps its models."""
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / MANIFEST).exists():
        version = version or read_manifest(folder).version
        update_manifest(folder, cell=cell, version=version, simulated=simulated)
    else:
        manifest = Manifest(
            profile=profile_name(folder), version=version or 1, cell=cell, simulated=simulated
        )
        _write_manifest(folder, manifest)


def add_model(
    folder: Path,
    name: str,
    graph: bytes,
    *,
    precision: Literal["int8", "float32"],
    settings: BaseModel,
    probe: ArrayLike,
) -> None:
    """Add or replace a model. `probe` is one synthetic input, such as the training mean."""
    batch = np.asarray(probe, dtype=np.float64)[np.newaxis].round(5)
    output = Network(graph, name)(batch).ravel()
    entry = ModelEntry(
        file=f"{name}.onnx",
        sha256=hashlib.sha256(graph).hexdigest(),
        precision=precision,
        settings=settings.model_dump(mode="json"),
        self_test=SelfTest(
            shape=list(batch.shape),
            input=batch.ravel().tolist(),
            output=output.round(6).tolist(),
            tolerance=round(SELF_TEST_TOLERANCE * max(float(np.abs(output).max()), 1.0), 6),
        ),
    )
    (folder / entry.file).write_bytes(graph)
    models = read_manifest(folder).models | {name: entry}
    update_manifest(folder, models=dict(sorted(models.items())))


def remove_model(folder: Path, name: str) -> None:
    models = dict(read_manifest(folder).models)
    if entry := models.pop(name, None):
        update_manifest(folder, models=models)
        (folder / entry.file).unlink(missing_ok=True)


def update_manifest(folder: Path, **changes: object) -> None:
    _write_manifest(folder, read_manifest(folder).model_copy(update=changes))


def write_card_section(folder: Path, title: str, text: str) -> None:
    """Add or replace one `## title` section of the model card."""
    path = folder / MODEL_CARD
    card = path.read_text(encoding="utf-8") if path.exists() else ""
    parts = re.split(r"^## (.*)\n", card, flags=re.MULTILINE)[1:]
    sections = dict(zip(parts[::2], parts[1::2], strict=True)) | {title: text}
    body = "".join(f"\n## {name}\n\n{sections[name].strip()}\n" for name in sorted(sections))
    path.write_text(_card_heading(read_manifest(folder)) + body, encoding="utf-8")


def _card_heading(manifest: Manifest) -> str:
    scope = "For any cell type."
    if cell := manifest.cell:
        scope = f"For {cell.chemistry} cells of {cell.nominal_ah:g} Ah, "
        scope += f"{cell.v_min:g} to {cell.v_max:g} V."
    if manifest.simulated:
        scope += " **Trained on simulated cells: its figures say nothing about real ones.**"
    return f"# {manifest.profile}\n\n{scope}\n"


def _write_manifest(folder: Path, manifest: Manifest) -> None:
    draft = folder / f".{MANIFEST}"
    draft.write_text(manifest.as_text(), encoding="utf-8")
    draft.replace(folder / MANIFEST)
