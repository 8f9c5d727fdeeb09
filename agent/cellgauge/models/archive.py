"""A bundle as one file: a flat zip of its manifest, models, model card and signature.

An archive comes from the network, so it is unpacked in memory, within a limit, and nothing of it
is parsed or written to disk before its signature has been checked.
"""

from __future__ import annotations

import io
import re
import stat
import zipfile
import zlib
from pathlib import Path

from cellgauge.config.updates import MAX_BUNDLE_MB
from cellgauge.errors import BundleError
from cellgauge.models.bundle import read_manifest
from cellgauge.models.manifest import MANIFEST, MODEL_CARD, NAME

Files = dict[str, bytes]

SIGNATURE = "signature.json"
MAX_FILES = 64

_MEMBER_MARK = b"PK\x01\x02"  # opens each entry of a zip's directory
_EPOCH = (1980, 1, 1, 0, 0, 0)  # so that the same files always give the same archive
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)


def read_bundle(path: Path, max_mb: float = MAX_BUNDLE_MB) -> Files:
    """The files of a bundle's folder or archive. A folder's other files are left out."""
    if not path.is_dir():
        return unpack(_read(path, max_mb), max_mb)
    names = {MANIFEST, *(entry.file for entry in read_manifest(path).models.values())}
    names |= {name for name in (MODEL_CARD, SIGNATURE) if (path / name).exists()}
    files = {name: _read(path / name, max_mb) for name in sorted(names)}
    _check_size(sum(map(len, files.values())), max_mb)
    return files


def pack(files: Files) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(files):
            member = zipfile.ZipInfo(name, _EPOCH)
            member.external_attr = (stat.S_IFREG | 0o644) << 16
            archive.writestr(member, files[name], zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def unpack(packed: bytes, max_mb: float = MAX_BUNDLE_MB) -> Files:
    _check_size(len(packed), max_mb)
    if packed.count(_MEMBER_MARK) > MAX_FILES:
        raise BundleError(f"the archive has more files than the limit of {MAX_FILES}")
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            members = archive.infolist()
            _check_members(members)
            _check_size(sum(member.file_size for member in members), max_mb)
            # With a length given, a member that lies about its size is not inflated past it.
            return {m.filename: archive.open(m).read(m.file_size + 1) for m in members}
    except _ZIP_FAULTS as error:
        raise BundleError(
            f"this is no whole bundle archive ({error}): make it with `cellgauge-train pack`"
        ) from error


def _check_members(members: list[zipfile.ZipInfo]) -> None:
    for member in members:
        is_plain = stat.S_IFMT(member.external_attr >> 16) in (0, stat.S_IFREG)
        if not is_plain or not re.fullmatch(NAME, member.orig_filename):
            raise BundleError(
                f"the archive holds {member.orig_filename[:80]!r}, and only plain files without "
                "a path are allowed: make it with `cellgauge-train pack`"
            )
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise BundleError(f"{member.filename} has a compression other than deflate")
    if len({member.filename.lower() for member in members}) < len(members):
        raise BundleError("the archive holds a file twice")


def _check_size(size_bytes: int, max_mb: float) -> None:
    if size_bytes > max_mb * 1e6:
        raise BundleError(f"the bundle is over the limit of {max_mb:g} MB (updates.max_bundle_mb)")


def _read(path: Path, max_mb: float) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(int(max_mb * 1e6) + 1)
    except OSError as error:
        raise BundleError(f"cannot read {path}: {error.strerror}") from error
    _check_size(len(content), max_mb)
    return content
