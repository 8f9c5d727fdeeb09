"""Files of the checkout that tests read."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASED_BUNDLE = ROOT / "tests/compatibility/format-1/bundle"
