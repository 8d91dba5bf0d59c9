"""The whole `uwb-pose track` process beside an earlier release's, and what the command imports."""

import logging
import math
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.dataset import Recording
from bench.row import Row, ratio
from bench.simulated import simulated_odometry
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.poses.files import read_trajectory, write_poses
from uwb_pose.pose import Pose

RUNS = 3
RELEASE = "7134b2d"
_ROOT = Path(__file__).parents[1]
_ODOMETRY_PERIOD = 0.02  # s
_HEAVY_IMPORT = re.compile(r"^import time:.*\| +(scipy|matplotlib)\b", re.MULTILINE)


def rows(recording: Recording) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        poses, wheels = Path(scratch, "poses.csv"), Path(scratch, "odometry.tum")
        track = _track(recording.ranges, recording.layout, poses, calibration=recording.calibration)
        # These runs also warm the file cache for the timed ones.
        imports = "".join(_uwb_pose(_ROOT, it, "-X", "importtime") for it in (["--help"], track))
        heavy = len(_HEAVY_IMPORT.findall(imports))
        yield Row("`--help` and `track`: SciPy and Matplotlib imports", heavy, "modules", most=0)

        first, last = read_trajectory(poses).time[[0, -1]]
        spent = statistics.median(_cpu(_ROOT, track) for _ in range(RUNS))
        detail = f"{last - first:.0f} s / {spent:.2f} s"
        measure = "`track`, whole process: real time over its CPU"
        yield Row(measure, (last - first) / spent, "x", least=30, detail=detail)

        steps = simulated_odometry(recording, np.arange(first, last, _ODOMETRY_PERIOD))
        write_poses(wheels, (Pose(s.time, s.x, s.y, s.yaw, np.eye(3), 0) for s in steps))
        cases = {"with `--filter`": [*track, "--filter"]}
        cases["with odometry at 50 Hz"] = [*track, f"--odometry={wheels}"]
        if (other := recording.ranges.parents[1] / "drives/labyrinth").is_dir():
            files, odometry = (other / "ranges.csv", other / "layout.yaml"), other / "odometry.tum"
            cases["on `labyrinth`"] = _track(*files, poses, odometry=odometry)
        release = _unpack_release(Path(scratch))
        for name, arguments in cases.items():
            measure = f"CPU of `track` {name}, against release {RELEASE}"
            if release is None:
                yield Row(measure, math.nan, "x", most=0.5)
                continue
            # They take turns, so that both see the same machine.
            spans = [[_cpu(tree, arguments) for tree in (_ROOT, release)] for _ in range(RUNS)]
            ours, its = 1000 * np.median(spans, axis=0)
            yield ratio(measure, ours, its, "ms", 0.5)


def _track(ranges: Path, layout: Path, output: Path, **others: Path | None) -> list[str]:
    files = {"layout": layout, "output": output, **others}
    flags = (f"--{flag}={path.absolute()}" for flag, path in files.items() if path)
    return ["track", str(ranges.absolute()), *flags]


def _unpack_release(folder: Path) -> Path | None:
    try:
        command = ["git", "archive", RELEASE, "uwb_pose"]
        archive = subprocess.run(command, cwd=_ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
    except (OSError, subprocess.CalledProcessError):
        logging.warning("git does not find release %s here; use a full clone", RELEASE)
        return None
    _uwb_pose(folder, ["track", "--help"])  # compiles it
    return folder


def _cpu(tree: Path, arguments: list[str]) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    _uwb_pose(tree, arguments)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _uwb_pose(tree: Path, arguments: list[str], *python_options: str) -> str:
    """Run the command of the package in `tree`, and return its standard error."""
    command = [sys.executable, *python_options, "-m", "uwb_pose", *arguments]
    variables = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(
        command, cwd=tree, env=variables, capture_output=True, text=True, timeout=600
    )
    if done.returncode:
        said = [line for line in done.stderr.splitlines() if not line.startswith("import time:")]
        raise UwbPoseError(f"uwb-pose {arguments[0]} failed: {' '.join(said[-1:])}")
    return done.stderr
