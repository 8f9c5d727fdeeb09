import io
import stat
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from cellgauge.config.updates import UpdatesConfig
from cellgauge.errors import BundleError
from cellgauge.models.archive import MAX_FILES, SIGNATURE, pack, unpack
from cellgauge.models.signing import verify
from tests.support.releases import OTHER_KEY, PUBLIC_KEY, release, signed


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return release(tmp_path_factory.mktemp("bundle"), 1)


def test_a_packed_bundle_verifies_and_is_reproducible(files):
    assert verify(unpack(pack(files)), [PUBLIC_KEY]) == PUBLIC_KEY
    assert pack(files) == pack(dict(reversed(files.items())))


@pytest.mark.parametrize("name", ["manifest.json", "spare.onnx", "MODEL_CARD.md", "added.txt"])
def test_the_signature_covers_every_file(files, name):
    with pytest.raises(BundleError, match="does not match"):
        verify(files | {name: files.get(name, b"") + b" "}, [PUBLIC_KEY])


def test_only_a_trusted_key_counts(files):
    with pytest.raises(BundleError, match="trusted_keys"):
        verify(signed(files, OTHER_KEY), [PUBLIC_KEY])
    with pytest.raises(BundleError, match="trusted_keys"):
        verify(files, [])
    with pytest.raises(BundleError, match="not signed"):
        verify({name: files[name] for name in files.keys() - {SIGNATURE}}, [PUBLIC_KEY])


@pytest.mark.parametrize("text", [b"", b"[]", b"[" * 5000, b'{"format": 1, "key": 7}', b"\xff"])
def test_a_damaged_signature_is_refused(files, text):
    with pytest.raises(BundleError, match="damaged"):
        verify(files | {SIGNATURE: text}, [PUBLIC_KEY])


@pytest.mark.parametrize("name", ["../up", "/absolute", "folder/file", "a\\b", "..", "a\n"])
def test_a_file_with_a_path_is_refused(name):
    with pytest.raises(BundleError, match="without a path"):
        unpack(pack({name: b""}))


def test_a_link_is_refused():
    buffer, link = io.BytesIO(), zipfile.ZipInfo("manifest.json")
    link.external_attr = stat.S_IFLNK << 16
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(link, "elsewhere")
    with pytest.raises(BundleError, match="plain files"):
        unpack(buffer.getvalue())


def test_the_limits_hold_packed_and_unpacked():
    for packed in (bytes(100_001), pack({"zeros": bytes(100_001)})):
        with pytest.raises(BundleError, match=r"limit of 0\.1 MB"):
            unpack(packed, 0.1)
    with pytest.raises(BundleError, match=f"limit of {MAX_FILES}"):
        unpack(pack({str(n): b"" for n in range(MAX_FILES + 1)}))


@settings(max_examples=300)
@given(st.integers(0, 10_000), st.binary(min_size=1, max_size=8), st.booleans())
def test_a_damaged_archive_is_refused_unless_its_files_are_intact(files, position, noise, cut):
    packed = pack(files)
    position = len(packed) - 1 - position % len(packed)  # the directory is at the end
    damaged = packed[:position] + noise + (b"" if cut else packed[position + len(noise) :])
    with suppress(BundleError):
        verify(found := unpack(damaged), [PUBLIC_KEY])
        assert found == files


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_trusted_key_may_stand_in_a_file_beside_the_config(tmp_path, encoding):
    (tmp_path / "fleet.pub").write_text(f"{PUBLIC_KEY}\r\n", encoding=encoding)
    table = {"trusted_keys": ["fleet.pub", PUBLIC_KEY]}
    config = UpdatesConfig.model_validate(table, context={"folder": tmp_path})
    assert config.trusted_keys == (PUBLIC_KEY, PUBLIC_KEY)


@pytest.mark.parametrize(
    ("key", "words"),
    [(PUBLIC_KEY[:-3], "44 characters"), ("none.pub", "cannot read"), ("PRIVATE KEY", "private")],
)
def test_a_wrong_trusted_key_stops_the_config(key, words):
    with pytest.raises(ValidationError, match=words):
        UpdatesConfig(trusted_keys=[key])
