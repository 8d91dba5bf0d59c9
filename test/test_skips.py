"""The full run lets no test skip but for the reasons that .ci/run names."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support.skips import NO_LAUNCH

TESTS = f"""
import pytest
@pytest.mark.skip(reason={NO_LAUNCH!r})
def test_allowed(): pass
@pytest.mark.skip(reason="marked")
def test_marked(): pass
def test_called(): pytest.skip("called")
"""


@pytest.mark.parametrize(
    ("required", "summary"), [("", "4 skipped in"), ("1", "1 failed, 1 skipped, 2 errors in")]
)
def test_any_other_skip_fails_in_the_full_run(tmp_path, required, summary):
    (tmp_path / "test_some.py").write_text(TESTS)
    (tmp_path / "test_module.py").write_text("import pytest; pytest.importorskip('absent')")
    variables = {
        "UWB_POSE_REQUIRE_ALL": required,
        "PYTHONPATH": str(Path(__file__).parent),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "support.skips", "--continue-on-collection-errors"],
        cwd=tmp_path,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert summary in done.stdout
