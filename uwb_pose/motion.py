"""What the robot's own sensors say of its motion."""

from dataclasses import dataclass

_LARGEST = 1e9  # beyond any reading, and its square is still a number


@dataclass(frozen=True, slots=True)
class Odometry:
    """The base's dead-reckoned pose, in any frame: only its changes count."""

    time: float  # s
    x: float  # m
    y: float  # m
    yaw: float  # rad

    @property
    def is_finite(self) -> bool:
        return abs(self.x) + abs(self.y) + abs(self.yaw) < _LARGEST


@dataclass(frozen=True, slots=True)
class TurnRate:
    """A gyro's reading about the base's z axis."""

    time: float  # s
    yaw_rate: float  # rad/s, positive to the left

    @property
    def is_finite(self) -> bool:
        return abs(self.yaw_rate) < _LARGEST


Motion = Odometry | TurnRate
