"""A folder of models for one cell type, checked against its manifest before use."""

from __future__ import annotations

import codecs
import hashlib
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from pydantic import BaseModel, ValidationError

from cellgauge.config.battery import Ratings
from cellgauge.errors import BundleError, explain
from cellgauge.models.manifest import BUNDLE_FORMAT, FEATURE_VERSION, MANIFEST, Manifest, Versioned

if TYPE_CHECKING:
    from cellgauge.models.network import Network

Settings = TypeVar("Settings", bound=BaseModel)

_PACKAGE = Path(__file__).resolve().parents[1]
_IN_WHEEL, _IN_CHECKOUT = _PACKAGE / "firmware_models", _PACKAGE.parents[1] / "firmware_models"
SHIPPED = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT
ANY_CELL = "any-cell"  # the shipped bundle whose models serve every cell type


class Bundle:
    """Reads the whole folder at once, so that later changes on disk cannot reach it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)
        self._graphs = {name: self._checked_graph(name) for name in self.manifest.models}
        self._networks: dict[str, Network] = {}
        self._settings: dict[tuple[str, type], BaseModel] = {}

    @property
    def label(self) -> str:
        """The `model` field of results."""
        return f"{self.manifest.profile}@{self.manifest.version}"

    def __contains__(self, model: str) -> bool:
        return model in self._graphs

    def load(self, model: str) -> Network:
        """The model for one use, self-tested. It takes milliseconds, and a few hundred kB."""
        from cellgauge.models.network import Network  # ONNX Runtime takes over 30 MB

        network = Network(self._graphs[model], f"{self.label} {model}")
        network.check(self.manifest.models[model].self_test)
        return network

    def network(self, model: str) -> Network:
        """The model, kept loaded from now on."""
        if model not in self._networks:
            self._networks[model] = self.load(model)
        return self._networks[model]

    def settings(self, model: str, shape: type[Settings]) -> Settings:
        """A model's settings as `shape`, parsed once for all batteries."""
        return self._parsed(model, shape, self.manifest.models[model].settings)

    def curve(self, name: str, shape: type[Settings]) -> Settings | None:
        """A learnt curve as `shape`, if the bundle has it."""
        content = self.manifest.curves.get(name)
        return None if content is None else self._parsed(f"curve {name}", shape, content)

    def self_test(self) -> None:
        """Check that every model still gives the output it gave at export."""
        for name in self.manifest.models:
            self.load(name)

    def complete(self, ratings: Ratings) -> Ratings:
        """The ratings, with what the user left blank taken from this bundle's cell."""
        if (cell := self.manifest.cell) is None:
            return ratings
        given = ratings.model_dump(include=set(Ratings.model_fields), exclude_none=True)
        defaults = {
            "nominal_ah": cell.nominal_ah * ratings.parallel,
            "v_min": cell.v_min,
            "v_max": cell.v_max,
        }
        try:
            return Ratings.model_validate(defaults | given)
        except ValidationError as error:
            raise BundleError(f"with profile {self.manifest.profile}, {explain(error)}") from error

    def _parsed(self, name: str, shape: type[Settings], content: object) -> Settings:
        parsed = self._settings.get((name, shape))
        if not isinstance(parsed, shape):
            try:
                parsed = self._settings[name, shape] = shape.model_validate(content)
            except ValidationError as error:
                raise BundleError(f"{self.label} {name}: {explain(error)}") from error
        return parsed

    def _checked_graph(self, model: str) -> bytes:
        entry = self.manifest.models[model]
        graph = _read(self.folder / entry.file)
        if hashlib.sha256(graph).hexdigest() != entry.sha256:
            raise BundleError(
                f"{self.folder / entry.file} does not match its checksum: copy the bundle again"
            )
        return graph


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    text = _read(path).removeprefix(codecs.BOM_UTF8)
    try:
        if (found := Versioned.model_validate_json(text).format) > BUNDLE_FORMAT:
            raise BundleError(
                f"{path} has format {found}, and this agent reads up to {BUNDLE_FORMAT}: "
                "upgrade cellgauge"
            )
        manifest = Manifest.model_validate_json(text)
    except ValidationError as error:
        raise BundleError(f"{path}: {explain(error)}") from error
    if manifest.features.version != FEATURE_VERSION:
        raise BundleError(
            f"{path} needs features of version {manifest.features.version}, and this agent "
            f"computes version {FEATURE_VERSION}: train and run with the same cellgauge"
        )
    if any(low >= high for low, high in pairwise(manifest.features.windows_v or ())):
        raise BundleError(f"{path}: features.windows_v must rise")
    return manifest


def shipped_profiles() -> list[str]:
    """The cell types that come with the package."""
    folders = sorted(path.parent for path in SHIPPED.glob(f"*/{MANIFEST}"))
    return [folder.name for folder in folders if read_manifest(folder).cell]


@cache
def shipped_bundle(name: str) -> Bundle:
    return Bundle(SHIPPED / name)


def load_bundle(profile: str) -> Bundle:
    """A shipped profile by name, or a bundle by its folder."""
    if Path(profile).name == profile and (SHIPPED / profile / MANIFEST).is_file():
        return shipped_bundle(profile)
    if Path(profile).is_dir():
        return Bundle(Path(profile))
    raise BundleError(
        f"unknown profile {profile!r}: give a bundle's folder, or one of "
        + ", ".join(shipped_profiles())
    )


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise BundleError(f"cannot read {path} ({error.strerror}): is this a bundle?") from error
