"""A planar pose, and a run of them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.ranges import Link

_Angle = TypeVar("_Angle", float, Floats)


def wrap_angle(angle: _Angle) -> _Angle:
    """Return the same angle in [-π, π)."""
    return (angle + math.pi) % math.tau - math.pi


def yaw_of_quaternion(x: float, y: float, z: float, w: float) -> float:
    """Return the heading of a rotation's x axis."""
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


@dataclass(eq=False, slots=True)
class Pose:
    """Where the base frame was at `time`, in the layout's frame."""

    time: float  # s
    x: float  # m
    y: float  # m
    yaw: float  # rad
    covariance: Floats  # (3, 3) of x, y, yaw
    ranges: int  # how many ranges it rests on
    distrusted: tuple[Link, ...] = ()  # links left out because they contradict the rest
    velocity: Floats | None = None  # the tracker's: forward, left and turn rate, in the base frame
    velocity_covariance: Floats | None = None  # (3, 3)


@dataclass(eq=False, slots=True)
class Position:
    """Where the base frame was at `time`, when its heading is not known."""

    time: float  # s
    x: float  # m
    y: float  # m
    covariance: Floats  # (2, 2)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses in time order, as arrays of shape (n,)."""

    time: Floats
    x: Floats
    y: Floats
    yaw: Floats
    covariance: Floats | None = None  # (n, 3, 3)

    def __len__(self) -> int:
        return len(self.time)

    @classmethod
    def from_poses(cls, poses: Iterable[Pose]) -> Trajectory:
        """Collect single poses."""
        rows = [(p.time, p.x, p.y, p.yaw, *p.covariance.flat) for p in poses]
        table = np.array(rows, dtype=float).reshape(-1, 13)
        time, x, y, yaw = table[:, :4].T
        return cls(time, x, y, yaw, table[:, 4:].reshape(-1, 3, 3))

    def at(self, time: Floats) -> Trajectory:
        """Interpolate at other times. Beyond either end, that end's pose holds."""
        x, y, yaw = (np.interp(time, self.time, v) for v in (self.x, self.y, np.unwrap(self.yaw)))
        return Trajectory(time, x, y, wrap_angle(yaw))
