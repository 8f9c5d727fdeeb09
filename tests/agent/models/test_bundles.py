import json
import shutil
import subprocess
import sys

import onnx
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.errors import BundleError
from cellgauge.models.bundle import SHIPPED, Bundle, load_bundle, read_manifest, shipped_profiles

PROFILES = ["demo", "lfp-102ah", "lfp-1100mah", "nca-3500mah", "ncm-2000mah"]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SHIPPED / "demo", tmp_path / "demo")


def edit_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("profile", PROFILES)
def test_each_profile_ships_small_int8_capacity_models_that_pass_their_self_test(profile):
    assert set(PROFILES) <= set(shipped_profiles())
    bundle = load_bundle(profile)
    bundle.self_test()
    assert ("tail" in bundle) == (profile != "lfp-102ah")  # its cells have no CV stage
    for name in ("fragment", "segments", "tail")[: 2 if profile == "lfp-102ah" else 3]:
        entry = bundle.manifest.models[name]
        assert entry.precision == "int8"
        assert (bundle.folder / entry.file).stat().st_size < 150_000
    assert bundle.manifest.simulated == (profile == "demo")


def test_a_profile_fills_in_only_what_the_user_left_blank():
    ratings = load_bundle("lfp-1100mah").complete(Ratings(parallel=10, v_min=2.5))
    assert (ratings.nominal_ah, ratings.v_min, ratings.v_max) == (11.0, 2.5, 3.6)


def test_an_unknown_profile_lists_the_known_ones():
    with pytest.raises(BundleError, match="lfp-1100mah"):
        load_bundle("lfp-1100")


def test_a_changed_model_file_is_refused(folder):
    (folder / "fragment.onnx").write_bytes((folder / "fragment.onnx").read_bytes()[:-1])
    with pytest.raises(BundleError, match=r"fragment\.onnx does not match its checksum"):
        Bundle(folder)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.update(format=2, models="in another shape"), "upgrade cellgauge"),
        (lambda m: m["features"].update(version=2), "features of version 2"),
        (lambda m: m["features"].update(windows_v=[3.7, 3.6]), "must rise"),
        (lambda m: m["models"]["fragment"].update(file="../fragment.onnx"), "fragment.file"),
        (lambda m: m["models"]["fragment"]["self_test"].update(output=[9, 9, 9]), "self-test"),
    ],
)
def test_a_manifest_that_does_not_fit_names_the_cause(folder, change, cause):
    edit_manifest(folder, change)
    with pytest.raises(BundleError, match=cause):
        Bundle(folder).self_test()


def test_onnx_runtime_is_told_not_to_report_usage():
    check = "import os, cellgauge; print(os.environ['ORT_DISABLE_TELEMETRY'])"
    assert subprocess.check_output([sys.executable, "-c", check], env={}, text=True) == "1\n"


def test_every_shipped_model_over_8_kb_holds_int8_weights():
    large = [path for path in SHIPPED.glob("*/*.onnx") if path.stat().st_size > 8000]
    assert large
    for path in large:
        entries = {entry.file: entry for entry in read_manifest(path.parent).models.values()}
        types = {tensor.data_type for tensor in onnx.load(path).graph.initializer}
        assert entries[path.name].precision == "int8", path
        assert types & {onnx.TensorProto.INT8, onnx.TensorProto.UINT8}, path
