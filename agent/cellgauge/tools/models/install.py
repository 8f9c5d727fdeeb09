"""Verifying and installing a bundle by hand."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from cellgauge.config import Config
from cellgauge.config.updates import read_public_key
from cellgauge.errors import InputError
from cellgauge.fitness import check_fitness
from cellgauge.models import archive, signing
from cellgauge.models.archive import Files
from cellgauge.models.installed import InstalledBundles, open_draft
from cellgauge.models.manifest import Manifest


def verify(path: Path, config: Config, keys: Sequence[str], *, unsigned: bool) -> str:
    """Returns the bundle's label. Raises BundleError if it fails a check."""
    with TemporaryDirectory() as scratch:
        draft = open_draft(_authentic(path, config, keys, unsigned), Path(scratch, "bundle"))
        check_fitness(draft, config)
    return draft.label


def install(
    path: Path, config: Config, keys: Sequence[str], *, unsigned: bool
) -> tuple[Manifest, bool]:
    """Also returns whether that changed anything."""
    files = _authentic(path, config, keys, unsigned)
    bundles = InstalledBundles(config.state_dir)
    return bundles.install(files, lambda draft: check_fitness(draft, config))


def how_to_apply(profile: str, config: Config) -> str:
    """A clause to append, which is empty where the config uses the profile."""
    configured = [entry.profile for entry in config.battery if entry.profile]
    if profile in configured:
        return ""
    if folder := next((path for path in configured if Path(path).name == profile), None):
        return f", but the config uses the folder {folder}: move that away to use the name"
    return f'; set profile = "{profile}" in a [[battery]] to apply it'


def _authentic(path: Path, config: Config, keys: Sequence[str], unsigned: bool) -> Files:
    trusted = [*config.updates.trusted_keys, *(read_public_key(k, Path()) for k in keys)]
    if not trusted and not unsigned:
        raise InputError(
            "no key is trusted: give --key, a config with updates.trusted_keys, or --unsigned"
        )
    files = archive.read_bundle(path, config.updates.max_bundle_mb)
    if not unsigned:
        signing.verify(files, trusted)
    return files
