"""A causal constant-velocity Kalman filter on the poses."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from uwb_pose.errors import NoPoseError
from uwb_pose.pose import Pose, wrap_angle

_ACCELERATION = 0.02  # (m/s²)² per Hz, while the motion is smooth
_YAW_ACCELERATION = 0.04  # (rad/s²)² per Hz
_START_SPEED = 1.0  # m/s, one sigma
_START_TURN = 1.0  # rad/s
_CORRELATION_TIME = 0.05  # s; poses closer together than this repeat each other's error
_LONGEST_GAP = 1.5  # s
_SURPRISE = 7.0  # sigmas
_DRIFT_TIME = 0.1  # s over which the innovations are averaged to notice a manoeuvre
_DRIFT_POWER = 4
_KEPT = (0.8, 0.5)  # of the steady error's variance in position and yaw


class _Channel:
    """One coordinate and its rate. Position is one complex coordinate."""

    def __init__(
        self, value: complex, variance: float, start_rate: float, acceleration: float
    ) -> None:
        self.value, self._rate = value, 0j
        self.variance, self._cross, self._rate_variance = variance, 0.0, start_rate**2
        self._acceleration = acceleration
        self._drift = 0j  # in sigmas of a measurement

    def predict(self, step: float) -> None:
        # Innovations that keep one sign mean that the robot is manoeuvring: follow it faster.
        noise = self._acceleration * (1 + abs(self._drift) ** 2) ** _DRIFT_POWER * step
        self.value += self._rate * step
        self.variance += step * (2 * self._cross + step * (self._rate_variance + noise / 3))
        self._cross += step * (self._rate_variance + noise / 2)
        self._rate_variance += noise

    def is_surprised(self, innovation: complex, variance: float) -> bool:
        return abs(innovation) ** 2 > _SURPRISE**2 * (self.variance + variance)

    def update(self, innovation: complex, variance: float, repeats: float, step: float) -> None:
        total = self.variance + variance * repeats
        score = innovation / math.sqrt(self.variance + variance)
        self._drift += (score - self._drift) * step / (step + _DRIFT_TIME)
        self.value += innovation * self.variance / total
        self._rate += innovation * self._cross / total
        self._rate_variance -= self._cross**2 / total
        self._cross *= 1 - self.variance / total
        self.variance *= 1 - self.variance / total


class MotionFilter:
    """Smooths poses. It starts afresh after a gap, and when the robot has been carried off."""

    def __init__(self) -> None:
        self._time = -math.inf
        self._period = 0.0
        self._surprised = False
        self._position = self._yaw = _Channel(0j, 0.0, 0.0, 0.0)

    def update(self, pose: Pose, steady_share: float = 0.0) -> Pose:
        """Return the filtered pose. `steady_share` of the pose's error lasts from pose to pose."""
        step, self._time = pose.time - self._time, pose.time
        position = complex(pose.x, pose.y)
        variance_x, variance_y, yaw_variance = pose.covariance.diagonal().tolist()
        variance = (variance_x + variance_y) / 2
        if not 0 <= step <= _LONGEST_GAP:
            return self._restart(pose, variance, yaw_variance)

        self._position.predict(step)
        self._yaw.predict(step)
        shift, turn = position - self._position.value, wrap_angle(pose.yaw - self._yaw.value.real)
        if self._position.is_surprised(shift, variance) or self._yaw.is_surprised(
            turn, yaw_variance
        ):
            if self._surprised:
                return self._restart(pose, variance, yaw_variance)
            self._surprised = True
            raise NoPoseError("sudden jump", "the filter waits for a second pose to confirm it")
        self._surprised = False

        # Stamps come in bursts, so the mean period says how much news one pose brings.
        self._period += (step - self._period) * (0.1 if self._period else 1.0)
        repeats = 1 + steady_share * _CORRELATION_TIME / max(self._period, 1e-3)
        self._position.update(shift, variance, repeats, step)
        self._yaw.update(turn, yaw_variance, repeats, step)

        # No filter averages away an error that lasts, so that part of the covariance stays.
        position_scale, yaw_scale = (
            math.sqrt(min(kept * steady_share + left, 1.0))
            for kept, left in zip(
                _KEPT,
                (self._position.variance / variance, self._yaw.variance / yaw_variance),
                strict=True,
            )
        )
        scale = np.array([position_scale, position_scale, yaw_scale])
        place, yaw = self._position.value, wrap_angle(self._yaw.value.real)
        return replace(
            pose,
            x=place.real,
            y=place.imag,
            yaw=yaw,
            covariance=pose.covariance * scale * scale[:, None],
        )

    def _restart(self, pose: Pose, variance: float, yaw_variance: float) -> Pose:
        self._position = _Channel(complex(pose.x, pose.y), variance, _START_SPEED, _ACCELERATION)
        self._yaw = _Channel(pose.yaw, yaw_variance, _START_TURN, _YAW_ACCELERATION)
        self._surprised = False
        return pose
