"""Which bundles a gateway has, and which of them are in use."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cellgauge.errors import BundleError
from cellgauge.models.installed import InstalledBundles, cell_type


def list_bundles(state_dir: Path) -> list[dict[str, Any]]:
    bundles = InstalledBundles(state_dir)
    return [row for profile in bundles.profiles() for row in _describe(bundles, profile)]


def _describe(bundles: InstalledBundles, profile: str) -> Iterator[dict[str, Any]]:
    state = "in use"
    for release in bundles.releases(profile):
        row: dict[str, Any] = {"profile": profile, "version": release.version}
        row["origin"] = "shipped" if release.origin == "shipped" else "installed"
        row |= {"folder": str(release.folder), "cell": None, "models": [], "fault": None}
        try:
            manifest = release.load().manifest
        except BundleError as error:
            yield row | {"state": "unusable", "fault": str(error)}
            continue
        row |= {"cell": cell_type(manifest), "models": list(manifest.models)}
        if release.origin == "rolled back":
            yield row | {"state": "rolled back"}
        else:
            yield row | {"state": state}
            state = "earlier"
