import re
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.real_time
def test_the_demo_prints_live_poses_and_a_summary():
    command = [sys.executable, "-m", "tools.demo", "3"]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=200
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert len(re.findall(r"^( +-?\d+\.\d+){6}$", done.stdout, re.M)) >= 3
    assert 0 < float(re.search(r"position error +mean +([\d.]+) cm", done.stdout)[1]) < 10
