"""What the robot's own sensors say of its motion."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Odometry:
    """The base's dead-reckoned pose, in any frame: only its changes count."""

    time: float  # s
    x: float  # m
    y: float  # m
    yaw: float  # rad


@dataclass(frozen=True, slots=True)
class TurnRate:
    """A gyro's reading about the base's z axis."""

    time: float  # s
    yaw_rate: float  # rad/s, positive to the left


Motion = Odometry | TurnRate
