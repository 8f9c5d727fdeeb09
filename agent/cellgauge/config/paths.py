"""A path in the config is relative to the config file, wherever the agent is started."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo

from cellgauge.config.file import resolve


def config_folder(info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder") or Path.cwd())


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return resolve(config_folder(info), path)


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
