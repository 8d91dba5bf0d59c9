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
from bench.simulated import simulated_odometry
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.poses.files import read_trajectory, write_poses
from uwb_pose.pose import Pose

RUNS = 5
_ODOMETRY_PERIOD = 0.02  # s
_HEAVY_IMPORT = re.compile(r"^import time:.*\| +(scipy|matplotlib)\b", re.MULTILINE)


def rows(recording: Recording) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        poses = Path(folder, "poses.csv")
        track = ["track", str(recording.ranges), f"--layout={recording.layout}", "-o", str(poses)]
        if recording.calibration:
            track.append(f"--calibration={recording.calibration}")
        # These runs also warm the file cache for the timed ones.
        imports = "".join(_uwb_pose(args, "-X", "importtime") for args in (["--help"], track))
        first, last = read_trajectory(poses).time[[0, -1]]
        yield _speed("`track`, whole process: speed over real time", track, last - first)

        wheels = Path(folder, "odometry.tum")
        steps = simulated_odometry(recording, np.arange(first, last, _ODOMETRY_PERIOD))
        write_poses(wheels, (Pose(s.time, s.x, s.y, s.yaw, np.eye(3), 0) for s in steps))
        yield _speed(
            "The same with odometry at 50 Hz", [*track, f"--odometry={wheels}"], last - first
        )
    heavy = len(_HEAVY_IMPORT.findall(imports))
    yield Row("`--help` and `track`: SciPy and Matplotlib imports", heavy, "modules", most=0)


def _speed(measure: str, arguments: list[str], span: float) -> Row:
    seconds = statistics.median(_wall_time(arguments) for _ in range(RUNS))
    return Row(measure, span / seconds, "x", least=30, detail=f"{span:.0f} s / {seconds:.2f} s")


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
