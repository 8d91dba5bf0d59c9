"""The offset between the clocks of a recording and of its reference path."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from uwb_pose.analysis.scoring import is_sampled
from uwb_pose.analysis.time_offset import estimate_time_offset
from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models.range import predict
from uwb_pose.offline.recording import Recording
from uwb_pose.offline.replay import replay
from uwb_pose.pose import Trajectory

_MOST_READINGS = 12_000


def time_offset(layout: Layout, run: Recording, truth: Trajectory) -> float:
    """Return the seconds to add to the reference's times."""
    run = run.thinned(_MOST_READINGS).without("odometry", "gyro")
    poses = replay(layout, None, run).estimates
    if len(poses) < 2:
        raise UwbPoseError("the ranges give no pose to find the time offset by; give it in seconds")
    rough = estimate_time_offset(poses, truth, same_frame=True)

    # Biases shift those poses along the path, as a delay does. So the ranges have the last word.
    readings = run.readings.select(is_sampled(truth, run.readings.time - rough))
    links = layout.links.select(readings.link)

    def residual(unknowns: Floats) -> Floats:
        delay, offset, slope = unknowns
        at = truth.at(readings.time - rough - delay)
        true = predict(links, at.x + 1j * at.y, np.exp(1j * at.yaw))
        error: Floats = readings.range - true - offset - slope * true
        return error

    def by_unknowns(unknowns: Floats) -> Floats:
        steps = np.diag([0.02, 1.0, 1.0])  # far above the resolution of a stamp
        changes = [
            (residual(unknowns + it) - residual(unknowns - it)) / (2 * it.sum()) for it in steps
        ]
        return np.stack(changes, axis=1)

    fit = optimize.least_squares(
        residual, np.zeros(3), by_unknowns, loss="soft_l1", f_scale=readings.noise()
    )
    return rough + float(fit.x[0])
