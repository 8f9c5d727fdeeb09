import json

import pytest
from typer.testing import CliRunner

from cellgauge.common.program import build
from cellgauge.errors import InputError
from tests.support.releases import PROFILE, bundle_folder

AGENT = build("cellgauge.cli", ["models"], "")
TRAINER = build("cellgauge_trainer.cli", ["keygen", "sign", "pack"], "")


def run(app, line, status=0):
    result = CliRunner().invoke(app, line, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(autouse=True)
def workshop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bundle_folder(tmp_path, 1).rename(PROFILE)
    run(TRAINER, "keygen fleet")
    (tmp_path / "gw.toml").write_text('state_dir = "gw"\nupdates.trusted_keys = ["fleet.pub"]')


def states():
    rows = json.loads(run(AGENT, "models --config gw.toml list --json").stdout)
    return {row["version"]: row["state"] for row in rows if row["profile"] == PROFILE}


def test_from_a_new_key_to_a_rollback(tmp_path):
    for version in (1, 2):
        run(TRAINER, f"sign {PROFILE} --key fleet.key --version {version}")
        packed = run(TRAINER, f"pack {PROFILE}").stdout.strip()
        run(AGENT, f"models verify {packed} --key fleet.pub")
        assert version not in states()
        run(AGENT, f"models install {packed} --config gw.toml")
    assert states() == {2: "in use", 1: "earlier"}
    run(AGENT, f"models rollback {PROFILE} --config gw.toml")
    refusal = run(AGENT, f"models install {packed} --config gw.toml --json", status=1)
    assert "rolled back" in json.loads(refusal.stdout)["message"]
    assert states() == {2: "rolled back", 1: "in use"}
    assert PROFILE in run(AGENT, "models --config gw.toml").stdout
    assert (tmp_path / "fleet.key").stat().st_mode & 0o077 == 0


def test_an_unsigned_bundle_is_installed_only_when_asked_for():
    with pytest.raises(InputError, match="no key is trusted"):
        run(AGENT, f"models install {PROFILE}")
    assert "not signed" in run(AGENT, f"models install {PROFILE} -c gw.toml", status=1).stderr
    run(AGENT, f"models install {PROFILE} -c gw.toml --unsigned")
    assert states() == {1: "in use"}


def test_an_install_says_when_the_config_will_not_use_it(tmp_path):
    (tmp_path / "pinned.toml").write_text(f'[[battery]]\nprofile = "{PROFILE}"')
    for config, words in (("gw.toml", "set profile"), ("pinned.toml", "uses the folder")):
        assert words in run(AGENT, f"models install {PROFILE} -c {config} --unsigned").stdout


def test_a_bundle_changed_after_signing_is_not_packed(tmp_path):
    run(TRAINER, f"sign {PROFILE} --key fleet.key")
    (tmp_path / PROFILE / "MODEL_CARD.md").write_text("Better than ever.")
    with pytest.raises(InputError, match="after signing"):
        run(TRAINER, f"pack {PROFILE}")


def test_a_key_is_never_overwritten_and_a_public_one_cannot_sign():
    with pytest.raises(InputError, match="exists"):
        run(TRAINER, "keygen fleet")
    with pytest.raises(InputError, match="no Ed25519 private key"):
        run(TRAINER, f"sign {PROFILE} --key fleet.pub")


def test_a_key_made_with_a_passphrase_needs_it(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("CELLGAUGE_KEY_PASSPHRASE", "made up")
        run(TRAINER, "keygen locked")
        run(TRAINER, f"sign {PROFILE} --key locked.key")
    with pytest.raises(InputError, match="CELLGAUGE_KEY_PASSPHRASE"):
        run(TRAINER, f"sign {PROFILE} --key locked.key")
