"""What `setup` writes and `doctor` advises reads back the same."""

import subprocess
import sys
import tomllib
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from cellgauge.config.writing import table


@given(st.text(), st.text(), st.floats(allow_nan=False) | st.integers() | st.booleans())
def test_any_name_reads_back_and_can_be_copied_from_a_terminal(key, name, number):
    keys = {"where": {key: name, "inner": {"n": number}}, "device": name, "path": [name, "b"]}
    text = table("[[source]]", keys)
    assert tomllib.loads(text) == {"source": [keys]}
    assert all(line.isprintable() for line in text.split("\n"))


def test_a_key_added_below_joins_the_table():
    text = table("[[battery]]", {"profile": Path("/a b"), "where": {"portal": "c0ffee"}})
    expected = {"profile": "/a b", "where": {"portal": "c0ffee"}, "series": 4}
    assert tomllib.loads(f"{text}\nseries = 4") == {"battery": [expected]}


def test_the_service_does_not_load_the_writer():
    imports = "import sys, cellgauge.service.lifecycle, cellgauge.cli.run; print(*sys.modules)"
    assert "tomlkit" not in subprocess.check_output([sys.executable, "-c", imports], text=True)
