"""./run says what is wrong before it sets anything up."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BASICS = ("bash", "cat", "dirname", "flock", "mkdir", "readlink", "rm", "sha256sum")


@pytest.mark.parametrize(
    ("arguments", "variables", "status", "words"),
    [
        ([], {}, 2, "usage: ./run demo"),
        (["exec"], {}, 1, "exec needs a command"),
        (["demo"], {}, 1, "sudo apt install gcc g++ make cmake"),
        (["demo"], {"UWB_POSE_PYTHON": "python9"}, 1, "missing python9"),
        (["demo"], {"UWB_POSE_ROS": "foxy"}, 1, "kilted or jazzy"),
    ],
)
def test_a_machine_that_lacks_something_gets_the_fix(arguments, variables, status, words, tmp_path):
    for name in ("run", "setup.cfg"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(ROOT / "tools/requirements", tmp_path / "tools/requirements")
    for tool in BASICS:
        (tmp_path / tool).symlink_to(shutil.which(tool))
    bare = {"PATH": str(tmp_path), "UWB_POSE_PYTHON": sys.executable, **variables}
    done = subprocess.run(
        [tmp_path / "run", *arguments], env=bare, capture_output=True, text=True, timeout=60
    )
    assert done.returncode == status
    assert words in done.stderr
