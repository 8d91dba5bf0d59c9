"""The whole `uwb-pose track` process, from start to exit, and what the command imports."""

import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.dataset import Recording
from bench.row import Row
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.pose_files import read_trajectory

RUNS = 5
_HEAVY_IMPORT = re.compile(r"^import time:.*\| +(scipy|matplotlib)\b", re.MULTILINE)


def rows(recording: Recording) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        poses = Path(folder, "poses.csv")
        track = ["track", str(recording.ranges), f"--layout={recording.layout}", "-o", str(poses)]
        if recording.calibration:
            track.append(f"--calibration={recording.calibration}")
        # These runs also warm the file cache for the timed ones.
        imports = "".join(_uwb_pose(args, "-X", "importtime") for args in (["--help"], track))
        seconds = statistics.median(_wall_time(track) for _ in range(RUNS))
        span = float(np.ptp(read_trajectory(poses).time))
    detail = f"{span:.0f} s / {seconds:.2f} s"
    yield Row("`track`, whole process: speed over real time", span / seconds, "x", 30, None, detail)
    heavy = len(_HEAVY_IMPORT.findall(imports))
    yield Row("`--help` and `track`: SciPy and Matplotlib imports", heavy, "modules", most=0)


def _wall_time(arguments: list[str]) -> float:
    start = time.perf_counter()
    _uwb_pose(arguments)
    return time.perf_counter() - start


def _uwb_pose(arguments: list[str], *python_options: str) -> str:
    """Run the command, and return its standard error."""
    command = [sys.executable, *python_options, "-m", "uwb_pose", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    if done.returncode:
        said = [line for line in done.stderr.splitlines() if not line.startswith("import time:")]
        raise UwbPoseError(f"uwb-pose {arguments[0]} failed: {' '.join(said[-1:])}")
    return done.stderr
