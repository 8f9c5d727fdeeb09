import pytest

from cellgauge.config import load_config
from cellgauge.errors import InputError

TOKEN, KEY = "04:A2:B7:C1", "0123456789abcdef-shared"
CHARGER = '[[source]]\npreset = "ocpp-1.6"\nidentify = "vehicle"\n'


def load(folder, text):
    (folder / "cellgauge.toml").write_text(text)
    return load_config(folder / "cellgauge.toml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f'[vehicles]\nkey = "{KEY}"', "use key_file or key_env"),
        ('[vehicles]\nkey_file = "a"\nkey_env = "B"', "not both"),
        (f'[vehicles.names]\n"{TOKEN}" = "bus"', "entry 1 of names is no battery id"),
        (f'[vehicles.names]\nstatus = "{TOKEN}"', "entry 1 of names is no battery id"),
        (f'[vehicles.names]\na = "{TOKEN}"\nb = "04a2b7c1"', "names.a and names.b have a token"),
        (f"[vehicles.names]\nbus = {TOKEN}", "text needs quotes"),
        ('[vehicles.names]\nbus = " "', "empty token"),
        ('[[source]]\npreset = "victron"\nidentify = "vehicle"', "needs a charger's preset"),
        (CHARGER + 'battery = "{3.idTag}"', "would publish a token"),
        (CHARGER + 'current_a.topic = "amps"\ntopic = "c/{station}"', "in every message"),
    ],
)
def test_a_wrong_table_is_refused_without_its_secrets(tmp_path, text, words):
    with pytest.raises(InputError, match=words) as refusal:
        load(tmp_path, text)
    assert TOKEN not in str(refusal.value) and KEY not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_shared_key_is_the_same_from_any_editor_and_from_a_variable(
    tmp_path, monkeypatch, encoding
):
    (tmp_path / "fleet.key").write_text(f"{KEY} \r\n", encoding)
    monkeypatch.setenv("FLEET_KEY", KEY)
    for line in ('key_file = "fleet.key"', 'key_env = "FLEET_KEY"'):
        assert load(tmp_path, f"[vehicles]\n{line}").vehicles.shared_key() == KEY.encode()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('key_file = "none.key"', "key_file: cannot read"),
        ('key_file = "zeros.key"', "key_file: a key is one line"),
        ('key_env = "SHORT_KEY"', "at least 16 characters"),
        ('key_env = "NO_SUCH_KEY"', "no variable of that name"),
    ],
)
def test_a_shared_key_that_is_missing_or_weak_is_refused(tmp_path, monkeypatch, line, words):
    (tmp_path / "zeros.key").write_bytes(bytes(65))
    monkeypatch.setenv("SHORT_KEY", "secret")
    with pytest.raises(InputError, match=words):
        load(tmp_path, f"[vehicles]\n{line}").vehicles.shared_key()
