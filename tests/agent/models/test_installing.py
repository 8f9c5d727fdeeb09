import json
from pathlib import Path

import pytest

from cellgauge.config import Config
from cellgauge.errors import BundleError
from cellgauge.fitness import check_fitness
from cellgauge.models.archive import read_bundle
from cellgauge.models.bundle import SHIPPED, shipped_bundle, shipped_profiles
from cellgauge.models.installed import InstalledBundles, load_profile
from tests.support.releases import CELL, PROFILE, release


class Gateway:
    def __init__(self, folder):
        self.folder, self.state_dir = folder, folder / "state"
        self.bundles = InstalledBundles(self.state_dir)

    def install(self, *versions, **options):
        for version in versions:
            files = release(self.folder, version, **options)
            _, changed = self.bundles.install(files, lambda bundle: bundle.self_test())
        return changed

    def version(self, profile=PROFILE):
        return load_profile(profile, self.state_dir).manifest.version


@pytest.fixture
def gateway(tmp_path):
    return Gateway(tmp_path)


def test_the_newest_is_used_and_three_are_kept(gateway):
    assert gateway.install(1, 2, 9, 10)
    assert gateway.version() == 10
    assert [found.version for found in gateway.bundles.installed(PROFILE)] == [10, 9, 2]


def test_the_bundle_in_use_may_come_again_but_no_older_one_and_no_twin(gateway):
    gateway.install(1, 2)
    assert not gateway.install(2)
    for version, model in ((1, "spare"), (2, "another")):
        with pytest.raises(BundleError, match="not newer than version 2"):
            gateway.install(version, model=model)


def test_after_a_rollback_only_a_higher_version_is_taken(gateway):
    gateway.install(1, 3)
    assert gateway.bundles.roll_back(PROFILE).label == f"{PROFILE}@1"
    for replayed in (2, 3):
        with pytest.raises(BundleError, match="version 3, which was rolled back"):
            gateway.install(replayed)
    assert gateway.version() == 1
    gateway.install(4)
    assert gateway.bundles.roll_back(PROFILE).label == f"{PROFILE}@1"
    with pytest.raises(BundleError, match="no earlier version"):
        gateway.bundles.roll_back(PROFILE)


def test_a_shipped_profile_is_updated_and_rolled_back_to_what_was_shipped(gateway):
    shipped = shipped_bundle("demo").manifest
    with pytest.raises(BundleError, match="was shipped"):
        gateway.install(shipped.version, profile="demo", cell=shipped.cell)
    gateway.install(shipped.version + 1, profile="demo", cell=shipped.cell)
    assert gateway.version("demo") == shipped.version + 1
    assert gateway.bundles.roll_back("demo").manifest == shipped
    with pytest.raises(BundleError, match="no update"):
        gateway.bundles.roll_back("demo")


def test_an_update_cannot_change_the_cell_type(gateway):
    gateway.install(1)
    with pytest.raises(BundleError, match="name of its own"):
        gateway.install(2, cell=CELL.model_copy(update={"nominal_ah": 5.0}))


def test_a_bundle_damaged_on_disk_is_passed_over_until_it_comes_again(gateway, caplog):
    gateway.install(1, 2)
    (gateway.bundles.installed(PROFILE)[0].folder / "spare.onnx").write_bytes(bytes(40))
    assert gateway.version() == 1
    assert "checksum" in caplog.text
    assert gateway.install(2)
    assert gateway.version() == 2


def test_an_install_that_stops_short_changes_nothing_and_can_be_repeated(gateway, monkeypatch):
    def no_space(*_):
        raise OSError(28, "No space left on device")

    gateway.install(1)
    with monkeypatch.context() as patch, pytest.raises(BundleError, match="No space"):
        patch.setattr(Path, "rename", no_space)
        gateway.install(2)
    assert gateway.version() == 1
    (gateway.state_dir / "models/v1/.draft").mkdir()  # as a power cut would leave it
    (gateway.state_dir / "models/v1/.draft/manifest.json").write_text("{")
    assert gateway.install(2)


def edited(files, edit):
    manifest = json.loads(files["manifest.json"])
    edit(manifest)
    return files | {"manifest.json": json.dumps(manifest).encode()}


UNFIT = {
    "features of version 99": lambda m: m["features"].update(version=99),
    "format 99": lambda m: m.update(format=99),
    "self-test": lambda m: m["models"]["spare"]["self_test"].update(output=[5, 5]),
    "checksum": lambda m: m["models"]["spare"].update(sha256="0"),
    r"models\.spare\.file": lambda m: m["models"]["spare"].update(file="../spare.onnx"),
    "profile": lambda m: m.update(profile="../elsewhere"),
    "no part of the bundle": lambda m: m.update(models={}),
    "simulated cycles": lambda m: m["models"].update(fragment=m["models"]["spare"]),
    "must be below v_max": lambda m: m["cell"].update(v_max=3.05),
}


@pytest.mark.parametrize("words", UNFIT)
def test_an_unfit_bundle_leaves_the_one_in_use(gateway, words):
    gateway.install(1)
    config = Config(battery=[{"profile": PROFILE, "v_min": 3.1}])
    files = edited(release(gateway.folder, 2), UNFIT[words])
    with pytest.raises(BundleError, match=words):
        gateway.bundles.install(files, lambda bundle: check_fitness(bundle, config))
    assert [found.version for found in gateway.bundles.installed(PROFILE)] == [1]


@pytest.mark.parametrize("profile", shipped_profiles())
def test_a_new_version_of_a_shipped_bundle_passes_every_check(gateway, profile):
    files = edited(read_bundle(SHIPPED / profile), lambda m: m.update(version=1000))
    gateway.bundles.install(files, lambda bundle: check_fitness(bundle, Config()))
    assert gateway.version(profile) == 1000
