"""The yaw offset that ranges cannot see, taken from the direction of travel."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage, optimize

from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.pose import Trajectory

_SHORTEST_CHORD = 0.3  # m; position noise swamps the direction of a shorter one
_CHORD_TIMES = (1.0, 2.0, 4.0, 8.0)  # s
_LEAST_CHORDS = 10  # that do not overlap
_LEAST_SCATTER = 0.02  # m
_LEVER_PRIOR = 0.3  # m
_MOST_SLIP = 0.17  # the typical sideways share of a chord, beyond which a robot is not on wheels
_LARGEST = math.radians(20)
_VAGUEST = math.radians(3)


def yaw_offset(poses: Trajectory) -> float:
    """Return what to add to the yaw so that the robot moves along its x axis, either way.

    A base origin that is `lever` ahead of the point that the robot turns about swings sideways by
    `lever` times the turn. So sideways = forward * tan(offset) + lever * turn, which reads the
    same forwards and backwards. Raises `UwbPoseError` where the drive cannot tell.
    """
    period = float(np.median(np.diff(poses.time)))
    position, yaw = poses.x + 1j * poses.y, np.unwrap(poses.yaw)
    for seconds in _CHORD_TIMES:
        lag = 2 * max(round(seconds / period / 2), 1)
        chord = position[lag:] - position[:-lag]
        moving = (np.abs(chord) > _SHORTEST_CHORD) & (
            poses.time[lag:] - poses.time[:-lag] < 2 * lag * period
        )
        if np.count_nonzero(moving) > 0.4 * len(chord):
            break
    if np.count_nonzero(moving) < _LEAST_CHORDS * lag:
        raise UwbPoseError("the drive is too short or too slow; drive a few more metres")

    # On an arc the chord points along the mean heading.
    heading = ndimage.uniform_filter1d(yaw, lag + 1)[lag // 2 : -lag // 2]
    smooth = ndimage.uniform_filter1d(yaw, max(lag // 2, 1))
    travel = (chord * np.exp(-1j * heading))[moving]
    design = np.stack([travel.real, (smooth[lag:] - smooth[:-lag])[moving]], axis=1)

    def slip(unknowns: Floats) -> Floats:
        sideways: Floats = design @ unknowns - travel.imag
        return sideways

    fit = optimize.least_squares(slip, np.zeros(2), loss="soft_l1", f_scale=0.03)
    if np.median(np.abs(fit.fun / travel)) > _MOST_SLIP:
        raise UwbPoseError("the robot seems to move sideways; if it does, say so with --sideways")

    information = design.T @ design / lag / max(float(np.mean(fit.fun**2)), _LEAST_SCATTER**2)
    information += np.diag([1e-9, _LEVER_PRIOR**-2])
    if np.linalg.inv(information)[0, 0] > _VAGUEST**2:
        raise UwbPoseError("the drive is all one curve; add straight runs, and turns both ways")
    offset = math.atan(fit.x[0])
    if abs(offset) > _LARGEST:
        raise UwbPoseError(
            f"the robot drives {math.degrees(offset):.0f}° off its x axis; check that the tags' x "
            "in the layout points forward, or give --sideways"
        )
    return offset
