"""How the base moves, given what its wheels or a gyro report.

A step is a chord and a turn. The chord is the complex displacement in the frame of the heading
half way through the turn, which is exact on an arc.
"""

import cmath
import math
from typing import Any, NamedTuple

from uwb_pose.arrays import Planar, Real
from uwb_pose.motion import Odometry
from uwb_pose.pose import wrap_angle

_STILL = 1e-6  # m/s and rad/s


class Reading(NamedTuple):
    """What one sensor says of a span of time."""

    chord: complex = 0j  # m
    turn: float = 0.0  # rad
    velocity: complex = 0j  # m/s, at its end
    turn_rate: float = 0.0  # rad/s
    steady_velocity: complex = 0j
    steady_turn_rate: float = 0.0


_NO_READING = Reading()


class Past(NamedTuple):
    """Where the robot was `delay` seconds ago, and its rates then, in its present frame."""

    delay: float = 0.0  # s
    position: complex = 0j  # m
    yaw: float = 0.0  # rad
    velocity: complex = 0j  # m/s
    turn_rate: float = 0.0  # rad/s


class Move:
    """A span of time, and what the sensors in use say of it."""

    past = Past()  # by the wheels, at the delay of the ranges

    def __init__(
        self, span: float, wheels: Reading | None, gyro: Reading | None, *, wheels_turn: bool = True
    ) -> None:
        self.span = span
        self.has_wheels, self.has_gyro = wheels is not None, gyro is not None
        self.has_turning = self.has_gyro or (self.has_wheels and wheels_turn)
        self.wheels = wheels or _NO_READING
        self.turning = gyro or (self.wheels if wheels_turn else _NO_READING)
        # Wheels that report nothing at all do stand still, and then their odometry does not drift.
        self.drifts = wheels is None or abs(wheels.velocity) + abs(wheels.turn_rate) > _STILL
        # The axes that have something to follow: forwards, the odometry; sideways, wheels that do
        # not slide; in turns, a sensor; and upwards, a level floor.
        self.can_drive = self.has_wheels, True, self.has_turning, True


def odometry_step(before: Odometry, after: Odometry) -> tuple[complex, float]:
    """Return the chord and the turn between two dead-reckoned poses."""
    shift = complex(after.x - before.x, after.y - before.y)
    return chord_and_turn(shift, before.yaw, after.yaw)


def chord_and_turn(shift: complex, start_yaw: float, end_yaw: float) -> tuple[complex, float]:
    turn = wrap_angle(end_yaw - start_yaw)
    return shift * cmath.rect(1.0, -start_yaw - turn / 2), turn


class Shift(NamedTuple):
    """The base's displacement in the layout's frame, in metres, and its derivatives."""

    value: Any  # a complex number, or an array of them, as are the rest
    by_chord: Any  # by its forward part; times i, by its sideways part
    by_turn: Any
    by_yaw: Any  # and by the angle
    by_lever: Any


def shift(yaw: Real, chord: Planar, turn: Real, angle: Real, lever: Real) -> Shift:
    """Move from `yaw` by a step of the axle. A base ahead of the axle swings out in a turn."""
    heading = math.e ** (1j * (yaw + angle + turn / 2))  # np.exp would be slow on plain numbers
    value, left = heading * (chord + 1j * lever * turn), 1j * heading
    return Shift(value, heading, left * lever + 0.5j * value, 1j * value, left * turn)
