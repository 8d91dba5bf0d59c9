"""The errors of a tracker's output, in which poses and bare positions are mixed."""

from collections.abc import Sequence

import numpy as np

from uwb_pose.analysis.scoring import PoseErrors, compare
from uwb_pose.api import Pose, Position, Trajectory


def position_errors(estimates: Sequence[Pose | Position], truth: Trajectory) -> PoseErrors:
    """Compare the positions alone. Raises `UwbPoseError` if none is in the truth's time span."""
    time, x, y = np.array([(e.time, e.x, e.y) for e in estimates]).reshape(-1, 3).T
    covariance = np.zeros((len(time), 3, 3))
    for block, estimate in zip(covariance, estimates, strict=True):
        block[:2, :2] = estimate.covariance[:2, :2]
    return compare(Trajectory(time, x, y, np.full(len(time), np.nan), covariance), truth)
