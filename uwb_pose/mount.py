"""What a sensor says of its own frame, turned into the base frame.

The nodes and the readers of bags share this. Both give it objects with the fields of ROS messages.
"""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

from uwb_pose.errors import Problem
from uwb_pose.motion import Odometry
from uwb_pose.pose import wrap_angle, yaw_of_quaternion

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # w last

NOT_MEASURED = -1.0  # as the first entry of a covariance in Imu
TWIST_ONLY = Problem(
    "twist_only",
    "the odometry's pose stays zero while its twist moves, so the twist is integrated",
    "let its publisher fill in the pose, which loses nothing when a message is lost",
)
_TWIST_NOISE = 0.05  # m/s plus rad/s; a parked robot's twist shows less
_MOVED = 0.1  # m plus rad; by then the coarsest encoder has moved the pose
_LONGEST_STEP = 1.0  # s; a twist says nothing of a longer silence


class Transform(NamedTuple):
    """A frame's pose in its parent."""

    position: Vector = (0.0, 0.0, 0.0)
    turn: Quaternion = (0.0, 0.0, 0.0, 1.0)

    @classmethod
    def of(cls, position: Any, rotation: Any) -> Transform:
        return cls(xyz(position), (rotation.x, rotation.y, rotation.z, rotation.w))

    def rotate(self, vector: Vector) -> Vector:
        (x, y, z), (i, j, k, w) = vector, self.turn
        scale = 2 / (i * i + j * j + k * k + w * w)
        a, b, c = scale * (j * z - k * y), scale * (k * x - i * z), scale * (i * y - j * x)
        return x + w * a + j * c - k * b, y + w * b + k * a - i * c, z + w * c + i * b - j * a

    def then(self, child: Transform) -> Transform:
        """Return the pose, in this frame's parent, of a child of this frame."""
        (x, y, z), (a, b, c) = self.position, self.rotate(child.position)
        (i, j, k, w), (p, q, r, s) = self.turn, child.turn
        turn = (
            w * p + i * s + j * r - k * q,
            w * q + j * s + k * p - i * r,
            w * r + k * s + i * q - j * p,
            w * s - i * p - j * q - k * r,
        )
        return Transform((x + a, y + b, z + c), turn)

    def inverse(self) -> Transform:
        (x, y, z), (i, j, k, w) = self
        back = Transform(turn=(-i, -j, -k, w))
        return back._replace(position=back.rotate((-x, -y, -z)))


class Mount:
    """Where a sensor is fixed. `base` is the base frame's pose in the sensor's frame."""

    def __init__(self, base: Transform | None = None) -> None:
        self.base = base or Transform()
        self._sensor = self.base.inverse()

    def base_pose(self, time: float, position: Any, rotation: Any) -> tuple[Odometry, float]:
        """Return the base's pose and its z, given the sensor's pose."""
        (x, y, z), turn = Transform.of(position, rotation).then(self.base)
        return Odometry(time, x, y, yaw_of_quaternion(*turn)), z

    def yaw_rate(self, turning: Vector) -> float:
        return self._sensor.rotate(turning)[2]

    def base_twist(self, linear: Vector, angular: Vector) -> tuple[complex, float]:
        """Return the base's velocity, forward + left * 1j, and its yaw rate."""
        rate, (x, y, _) = self.yaw_rate(angular), self._sensor.position
        forward, left, _ = self._sensor.rotate(linear)
        return complex(forward + rate * y, left - rate * x), rate


class TwistIntegrator:
    """Stands in for the pose of odometry whose publisher fills in the twist alone."""

    def __init__(self) -> None:
        self.is_needed = False  # whether the twist has moved too far for the pose to be right
        self._time, self._position, self._yaw = -math.inf, 0j, 0.0

    def follow(
        self, time: float, pose: Transform, linear: Vector, angular: Vector, mount: Mount
    ) -> Odometry | None:
        """Return the base's pose by the twist, or None if the message's own pose holds."""
        if any(pose.position[:2]) or any(pose.turn[:3]):
            self.is_needed, self._position, self._yaw = False, 0j, 0.0
            return None
        velocity, rate = mount.base_twist(linear, angular)
        span, speed = time - self._time, abs(velocity) + abs(rate)
        if not -_LONGEST_STEP < span < 0:  # the next step covers a message that is out of order
            self._time = time
        moves = math.isfinite(speed) and (self.is_needed or speed > _TWIST_NOISE)
        if moves and 0 < span < _LONGEST_STEP:
            self._position += velocity * span * cmath.exp(1j * (self._yaw + rate * span / 2))
            self._yaw = wrap_angle(self._yaw + rate * span)
        travel = abs(self._position) + abs(self._yaw)
        self.is_needed |= travel > _MOVED
        x, y = self._position.real, self._position.imag
        return Odometry(self._time, x, y, self._yaw) if travel else None


def xyz(vector: Any) -> Vector:
    return vector.x, vector.y, vector.z
