"""Poses as a file has them, in three dimensions, and the planar poses that they stand for."""

from __future__ import annotations

import logging
import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.formats.layout.file import MAX_COORDINATE
from uwb_pose.formats.poses.transforms import FrameTree
from uwb_pose.formats.text.table import BadRowError
from uwb_pose.mount import TWIST_ONLY, Mount, Transform, TwistIntegrator, Vector
from uwb_pose.pose import Trajectory

COVARIANCE_COLUMNS = ("var_x", "var_y", "var_yaw", "cov_xy", "cov_x_yaw", "cov_y_yaw")
PLANAR_COVARIANCE = [0, 7, 35, 1, 5, 11]  # where those stand in ROS's 6 x 6

# Time, x, y, z, the quaternion's x, y, z and w, yaw, and COVARIANCE_COLUMNS. NaN is "not given".
PoseRow = Sequence[float]
POSITION, QUATERNION, _YAW, _SPREAD = slice(1, 4), slice(4, 8), 8, slice(9, 15)
_WIDTH = 15
_COVARIANCE_ORDER = [0, 3, 4, 3, 1, 5, 4, 5, 2]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PoseChoice:
    """What a user may have to say about a file of poses."""

    topic: str | None = None
    option: str = "--topic"  # the flag that names the topic, for messages
    body: str | None = None
    up: str | None = None  # "y" or "z"
    dead_reckoned: bool = False  # whether odometry is wanted, where a bag holds that and more


def pose_row(
    time: float,
    position: Sequence[float],
    turn: Sequence[float] = (),
    spread: Sequence[float] = (math.nan,) * len(COVARIANCE_COLUMNS),
) -> PoseRow:
    """Return a row, or raise ValueError. `turn` is a quaternion with w last, a yaw, or empty."""
    x, y, z = position
    for name, value in zip(("x", "y", *["the heading"] * 4), (x, y, *turn), strict=False):
        if not abs(value) <= MAX_COORDINATE:
            raise BadRowError("row with no pose", f"{name} has no usable value")
    if len(turn) == 4 and not 0.9 < math.hypot(*turn) < 1.1:
        raise ValueError("the quaternion's length is not 1")
    quaternion = turn if len(turn) == 4 else (math.nan,) * 4
    yaw = turn[0] if len(turn) == 1 else math.nan
    return time, x, y, z if abs(z) <= MAX_COORDINATE else math.nan, *quaternion, yaw, *spread


class OdometryRows:
    """Turns recorded Odometry messages into poses of the base, as the estimator node does."""

    def __init__(self, path: Path, static: FrameTree, base: str | None) -> None:
        self._path, self._static, self._base = path, static, base
        self._mounts: dict[str, Mount] = {}
        self._integrator = TwistIntegrator()

    def row(
        self, time: float, frame: str, pose: Transform, linear: Vector, angular: Vector
    ) -> PoseRow:
        """Return a row, or raise ValueError. `frame` is the message's child_frame_id."""
        if frame not in self._mounts:
            self._mounts[frame] = self._static.mount(frame, self._base) or self._as_base(frame)
        mount, said = self._mounts[frame], self._integrator.is_needed
        moved = self._integrator.follow(time, pose, linear, angular, mount)
        if self._integrator.is_needed and not said:
            _log.warning("%s: %s", self._path, TWIST_ONLY)
        if moved:
            return pose_row(moved.time, (moved.x, moved.y, 0.0), [moved.yaw])
        row = pose_row(time, *pose)
        return row if mount.base == Transform() else pose_row(time, *pose.then(mount.base))

    def _as_base(self, frame: str) -> Mount:
        _log.warning(
            "%s: the odometry is of %r, which no static transform joins to the base, so it is "
            "taken as the base; if it is turned or shifted, give a bag with /tf_static",
            self._path,
            frame,
        )
        return Mount()


def stack(rows: Iterable[PoseRow]) -> Floats:
    """Return the rows as one array."""
    values = array("d")
    for row in rows:
        values.extend(row)
    return np.array(values).reshape(-1, _WIDTH)


def rotations(quaternions: Floats) -> Floats:
    """Return the matrices, (n, 3, 3), of quaternions with w last."""
    x, y, z, w = quaternions.T
    matrix = np.array(
        [
            [w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), w * w - x * x + y * y - z * z, 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z],
        ]
    )
    matrices: Floats = np.moveaxis(matrix / (x * x + y * y + z * z + w * w), -1, 0)
    return matrices


def seen_from_above(rows: Floats, up: str) -> Trajectory:
    """Return the planar poses in the rows' order. The yaw is NaN where the file gives none.

    The yaw is the heading of the body's x axis. A covariance is kept if every row has one.
    """
    across, sign = (1, 1) if up == "z" else (2, -1)
    rows = rows[np.isfinite(rows[:, POSITION][:, across])]
    position, forward = rows[:, POSITION], rotations(rows[:, QUATERNION])[:, :, 0]
    heading = np.arctan2(sign * forward[:, across], forward[:, 0])
    yaw = np.where(np.isnan(heading), rows[:, _YAW], heading)
    covariance = rows[:, _SPREAD][:, _COVARIANCE_ORDER].reshape(-1, 3, 3)
    size = 2 if np.isnan(yaw).all() else 3
    needed = covariance[:, :size, :size]
    known = up == "z" and np.isfinite(needed).all() and (needed.diagonal(0, 1, 2) > 0).all()
    x, y = position[:, 0].copy(), sign * position[:, across]
    return Trajectory(rows[:, 0].copy(), x, y, yaw, covariance if known else None)
