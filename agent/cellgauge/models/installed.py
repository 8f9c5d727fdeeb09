"""The bundles installed on a gateway: `<state_dir>/models/v1/<profile>/<version>/`.

The highest version that loads is in use, the shipped one included. A rollback renames a version
to `<version>.rolled-back`, where it still bars every bundle up to its number. So each change is
one rename, and there is no index that a power cut could leave at odds with the folders.
"""

from __future__ import annotations

import fcntl
import logging
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cellgauge.common.output import sync
from cellgauge.errors import BundleError
from cellgauge.models.archive import SIGNATURE, Files
from cellgauge.models.bundle import SHIPPED, Bundle, load_bundle, read_manifest
from cellgauge.models.manifest import MANIFEST, MODEL_CARD, NAME, Manifest

log = logging.getLogger(__name__)

KEPT_VERSIONS = 3
ROLLED_BACK = ".rolled-back"

_VERSION_FOLDER = re.compile(rf"([0-9]+)({re.escape(ROLLED_BACK)})?")

Check = Callable[[Bundle], None]
"""Raises BundleError if a bundle must not be used."""


@dataclass(frozen=True)
class Release:
    version: int
    folder: Path
    origin: Literal["shipped", "installed", "rolled back"]

    def load(self) -> Bundle:
        bundle = Bundle(self.folder)
        bundle.self_test()
        return bundle


class InstalledBundles:
    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._root = state_dir / "models" / "v1"

    def profiles(self) -> list[str]:
        shipped = (path.parent.name for path in SHIPPED.glob(f"*/{MANIFEST}"))
        return sorted({*shipped, *(name for name in _names(self._root) if is_name(name))})

    def releases(self, profile: str) -> list[Release]:
        """Highest version first."""
        releases = self.installed(profile)
        if is_name(profile) and (SHIPPED / profile / MANIFEST).is_file():
            version = read_manifest(SHIPPED / profile).version
            releases.append(Release(version, SHIPPED / profile, "shipped"))
        return sorted(releases, key=lambda release: -release.version)

    def installed(self, profile: str) -> list[Release]:
        """Highest version first. It only lists a folder, so it is cheap to poll."""
        folder = self._root / profile
        matches = map(_VERSION_FOLDER.fullmatch, _names(folder) if is_name(profile) else ())
        releases = [
            Release(int(match[1]), folder / match[0], "rolled back" if match[2] else "installed")
            for match in matches
            if match
        ]
        return sorted(releases, key=lambda release: -release.version)

    def usable(self, profile: str) -> Iterator[Bundle]:
        """The bundle to use, and then those that a rollback would return to."""
        for release in self.releases(profile):
            if release.origin != "rolled back":
                try:
                    yield release.load()
                except BundleError as error:
                    log.warning("%s@%d is passed over: %s", profile, release.version, error)

    def install(self, files: Files, check: Check) -> tuple[Manifest, bool]:
        """Put a bundle to use, if it passes every check. Also says whether anything changed."""
        with self._locked():
            draft = self._root / ".draft"
            shutil.rmtree(draft, ignore_errors=True)
            try:
                bundle = open_draft(files, draft)
                manifest = bundle.manifest
                if not self.is_news(manifest):
                    return manifest, False
                check(bundle)
                target = self._root / manifest.profile / str(manifest.version)
                target.parent.mkdir(exist_ok=True)
                if target.exists():
                    shutil.rmtree(target)  # it is damaged, and this is its replacement
                for path in (*draft.iterdir(), draft):
                    sync(path)
                draft.rename(target)
                for folder in target.parents[:4]:  # as far up as the state folder
                    sync(folder)
            finally:
                shutil.rmtree(draft, ignore_errors=True)
            self._prune(manifest.profile)
        return manifest, True

    def is_news(self, manifest: Manifest) -> bool:
        """False for the bundle in use. Raises BundleError for one that must not follow it."""
        if not (releases := self.releases(manifest.profile)):
            return True
        highest, current = releases[0], next(self.usable(manifest.profile), None)
        if current and current.manifest == manifest:
            return False
        if highest.origin == "shipped" and current and current.manifest.cell is None:
            raise BundleError(f"{manifest.profile} is part of the agent: upgrade cellgauge instead")
        in_use = current.manifest.version if current else 0
        repairs = highest.origin == "installed" and in_use < highest.version == manifest.version
        if manifest.version <= highest.version and not repairs:
            raise BundleError(
                f"{manifest.profile}@{manifest.version} is not newer than version "
                f"{highest.version}, which was {highest.origin} here: sign it with a higher version"
            )
        if current and cell_type(current.manifest) != cell_type(manifest):
            raise BundleError(
                f"{manifest.profile} is for {cell_type(current.manifest)}, and this bundle for "
                f"{cell_type(manifest)}: give it a profile name of its own"
            )
        return True

    def roll_back(self, profile: str) -> Bundle:
        """Withdraw the version in use, for good. Gives the one that is now in use."""
        with self._locked():
            usable = self.usable(profile)
            current, earlier = next(usable, None), next(usable, None)
            if current is None or current.folder.parent != self._root / profile:
                raise BundleError(f"no update of {profile!r} is in use in {self._state_dir}")
            if earlier is None:
                raise BundleError(f"{current.label} has no earlier version to go back to")
            current.folder.rename(f"{current.folder}{ROLLED_BACK}")
            sync(current.folder.parent)
        return earlier

    def _prune(self, profile: str) -> None:
        """Call after an install: its version now bars all that the rolled-back ones did."""
        releases = self.installed(profile)
        kept = [release for release in releases if release.origin == "installed"][:KEPT_VERSIONS]
        for release in releases:
            if release not in kept:
                shutil.rmtree(release.folder, ignore_errors=True)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """The service and the command line may both install."""
        try:
            self._state_dir.mkdir(parents=True, exist_ok=True)
            if os.geteuid() == 0 and self._state_dir.stat().st_uid != 0:
                raise BundleError(
                    f"root's files in {self._state_dir} would lock the service out: "
                    "run this as the folder's owner, with sudo -u"
                )
            self._root.mkdir(parents=True, exist_ok=True)
            with (self._root / ".lock").open("ab") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                yield
        except OSError as error:
            raise BundleError(
                f"cannot write to {self._root} ({error.strerror}): check its space and permissions"
            ) from error


def load_profile(profile: str, state_dir: Path) -> Bundle:
    """`load_bundle`, but by a profile's name it gives the latest installed update."""
    bundles = InstalledBundles(state_dir)
    latest = next(bundles.usable(profile), None) if bundles.installed(profile) else None
    return latest or load_bundle(profile)


def open_draft(files: Files, folder: Path) -> Bundle:
    """Write the files to a new folder and load them."""
    folder.mkdir()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    try:
        bundle = Bundle(folder)
    except BundleError as error:
        raise BundleError(str(error).replace(f"{folder}/", "")) from error
    expected = {MANIFEST, MODEL_CARD, SIGNATURE, *(m.file for m in bundle.manifest.models.values())}
    if strangers := files.keys() - expected:
        raise BundleError(f"{min(strangers)} is no part of the bundle: its manifest lacks it")
    return bundle


def is_name(profile: str) -> bool:
    """Whether a `profile` in the config is a name. A folder is never updated."""
    return re.fullmatch(NAME, profile) is not None


def cell_type(manifest: Manifest) -> str:
    cell = manifest.cell
    return f"{cell.chemistry} cells of {cell.nominal_ah:g} Ah" if cell else "any cell"


def _names(folder: Path) -> list[str]:
    with suppress(FileNotFoundError, NotADirectoryError):
        return [path.name for path in folder.iterdir()]
    return []
