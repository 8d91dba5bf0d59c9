"""Run the real `uwb-pose` command."""

import subprocess
import sys

UWB_POSE = [sys.executable, "-m", "uwb_pose"]


def uwb_pose(*args, timeout=300, **options):
    return subprocess.run(
        [*UWB_POSE, *map(str, args)], capture_output=True, text=True, timeout=timeout, **options
    )
