"""A made-up recording, so that the speed table works without the paper's data."""

from pathlib import Path

import numpy as np

from bench.dataset import Recording
from uwb_pose.arrays import Floats
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.poses.files import read_trajectory, write_poses
from uwb_pose.formats.ranges.files import write_ranges
from uwb_pose.motion import Odometry
from uwb_pose.pose import Pose
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.robot import dead_reckon

SECONDS = 120.0
_RATE = 100.0  # Hz
# As many links as the paper's room has, so that the figures compare.
_LAYOUT = """\
anchors:
  {0: [0, 0], 1: [4, 0], 2: [8, 0], 3: [8, 3], 4: [8, 6], 5: [4, 6], 6: [0, 6], 7: [0, 3]}
tags:
  {0: [0.25, 0], 1: [-0.15, 0.2], 2: [-0.15, -0.2]}
"""


def simulated_recording(folder: Path) -> Recording:
    layout, ranges, truth = (folder / name for name in ("layout.yaml", "ranges.csv", "truth.tum"))
    layout.write_text(_LAYOUT)
    drive = Drive(load_layout(layout), DriveSettings(rate=_RATE, outliers=0.001, dropouts=0.0))
    write_ranges(ranges, drive.ranges(SECONDS))
    path = drive.truth(np.arange(0, SECONDS, 1 / _RATE))
    rows = zip(path.time, path.x, path.y, path.yaw, strict=True)
    write_poses(truth, (Pose(time, x, y, yaw, np.eye(3), 0) for time, x, y, yaw in rows))
    return Recording("a simulated drive", layout, None, ranges, truth)


def simulated_odometry(recording: Recording, times: Floats) -> list[Odometry]:
    """Return what wheels would have made of the true path. The paper's robot logged none."""
    path = read_trajectory(recording.truth).at(times - recording.delay)
    truth = map(Odometry, times.tolist(), path.x.tolist(), path.y.tolist(), path.yaw.tolist())
    return list(dead_reckon(truth, np.random.default_rng(0)))
