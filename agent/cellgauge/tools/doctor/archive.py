"""A support archive: what was found, and the setup, with secrets removed.

The config is never copied as text, where a comment or a misspelt key could hold a password. It is
parsed, and a value is kept only under a key that is known to be harmless. No payload, sample, key
file or environment variable goes in.
"""

import json
import platform
import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from cellgauge.config import Config
from cellgauge.config.file import find_state_dir, read_toml
from cellgauge.errors import InputError
from cellgauge.store.reader import StateReader
from cellgauge.tools.doctor.finding import Finding
from cellgauge.version import __version__
from cellgauge.views.summary.ranking import as_data, worst_first
from cellgauge.views.summary.stored import read_fleet

ARCHIVE_FORMAT = 1
REMOVED = "<removed>"
SECRET_KEYS = {"username", "client_id", "password_env", "password_file", "trusted_keys"}
SECRET_KEYS |= {"key_file", "payload", "first_payload", "where", "names", "shared_tokens"}
SHORTEST_SECRET = 4  # a shorter one cannot be told from the words around it
QUOTED_LENGTHS = range(16, 201)  # an error may quote only the start of a long value
REPORTED_LIBRARIES = ("numpy", "numba", "onnxruntime", "paho-mqtt", "pydantic")


def write_archive(path: Path, config_path: Path | None, findings: Sequence[Finding]) -> None:
    secrets: set[str] = set()
    files: dict[str, Any] = {"findings": [asdict(each) for each in findings], "system": _system()}
    with suppress(InputError):  # the findings say why
        if config_path:
            files["config"] = _redacted(read_toml(config_path), _harmless_keys(), secrets)
    with suppress(InputError, OSError), StateReader(find_state_dir(config_path)) as reader:
        batteries = [as_data(standing) for standing in worst_first(read_fleet(reader))]
        files["status"] = {"gateway": reader.status(), "batteries": batteries}
    secrets |= {secret[:length] for secret in secrets for length in QUOTED_LENGTHS}
    longest_first = sorted((s for s in secrets if len(s) >= SHORTEST_SECRET), key=len, reverse=True)
    pattern = re.compile("|".join(map(re.escape, longest_first)) or "(?!)")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            text = json.dumps(_scrubbed(content, pattern), indent=1, default=str)
            archive.writestr(f"{name}.json", text + "\n")


def _harmless_keys() -> set[str]:
    schema = Config.model_json_schema()
    tables = [schema, *schema["$defs"].values()]
    return {key for table in tables for key in table.get("properties", ())} - SECRET_KEYS


def _redacted(value: Any, harmless: set[str], secrets: set[str], keep: bool = True) -> Any:
    """What is taken out is added to `secrets`."""
    if isinstance(value, dict):
        table = {
            key: _redacted(each, harmless, secrets, keep and key in harmless)
            for key, each in value.items()
        }
        # A vehicle's token may have been written on either side.
        return table | {"names": REMOVED} if "names" in table else table
    if isinstance(value, list):
        return [_redacted(each, harmless, secrets, keep) for each in value]
    if keep and not re.search(r":.*@|://", str(value)):  # a URL may carry a login or a token
        return value
    secrets.add(str(value))
    return REMOVED


def _scrubbed(value: Any, secrets: re.Pattern[str]) -> Any:
    """An error or a topic may quote what the config no longer shows."""
    if isinstance(value, dict):
        return {key: _scrubbed(each, secrets) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_scrubbed(each, secrets) for each in value]
    return secrets.sub(REMOVED, value) if isinstance(value, str) else value


def _system() -> dict[str, Any]:
    libraries = {}
    for name in REPORTED_LIBRARIES:
        with suppress(PackageNotFoundError):
            libraries[name] = version(name)
    system = {"python": platform.python_version(), "platform": platform.platform()}
    return {"format": ARCHIVE_FORMAT, "cellgauge": __version__, **system, "libraries": libraries}
