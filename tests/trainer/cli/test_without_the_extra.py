import subprocess
import sys

WITHOUT_IT = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "scipy", "torch"]))
from cellgauge_trainer.cli import main
main()
"""


def test_a_missing_library_is_named_with_the_extra_that_brings_it(tmp_path):
    command = [sys.executable, "-c", WITHOUT_IT, "capacity", tmp_path, "-o", tmp_path / "out"]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert outcome.returncode == 2
    assert outcome.stderr.startswith("error: training needs ")
    assert "extra `trainer`" in outcome.stderr
