"""How the base moves, given what its wheels or a gyro report.

A step is a chord and a turn. The chord is the complex displacement in the frame of the heading
half way through the turn, which is exact on an arc.
"""

from __future__ import annotations

import cmath
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Planar, Real
from uwb_pose.motion import Odometry
from uwb_pose.pose import wrap_angle

# What to expect of a robot that nobody has measured, as standard deviations.
SCALE_PRIOR = 0.05  # of distance; wheel radius and tyre pressure
TURN_SCALE_PRIOR = 0.1  # of turns; the effective track of skidding wheels is hard to measure
TURN_BIAS_PRIOR = 0.01  # rad/s
GYRO_SCALE_PRIOR = 0.02
GYRO_BIAS_PRIOR = 0.02  # rad/s; a MEMS gyro that was not zeroed
ANGLE_PRIOR = 0.1  # rad from the base's x axis to the direction of travel
LEVER_PRIOR = 0.15  # m by which the base is ahead of the axle


def odometry_step(before: Odometry, after: Odometry) -> tuple[complex, float]:
    """Return the chord and the turn between two dead-reckoned poses."""
    turn = wrap_angle(after.yaw - before.yaw)
    shift = complex(after.x - before.x, after.y - before.y)
    return shift * cmath.rect(1.0, -before.yaw - turn / 2), turn


class Shift(NamedTuple):
    """The base's displacement in the layout's frame, in metres, and its derivatives."""

    value: Complexes
    by_chord: Complexes  # by its forward part; times i, by its sideways part
    by_turn: Complexes
    by_yaw: Complexes  # and by the angle
    by_lever: Complexes


def shift(yaw: Real, chord: Planar, turn: Real, angle: Real, lever: Real) -> Shift:
    """Move from `yaw` by a step of the axle. A base ahead of the axle swings out in a turn."""
    heading = np.exp(1j * (yaw + angle + turn / 2))
    value, left = heading * (chord + 1j * lever * turn), 1j * heading
    return Shift(value, heading, left * lever + 0.5j * value, 1j * value, left * turn)
