"""Dead reckoning as a wheeled robot does it: smooth, and ever further off."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from uwb_pose.models.motion import odometry_step
from uwb_pose.motion import Odometry
from uwb_pose.pose import wrap_angle

# The size of each steady error lies between these. Its sign is drawn too.
_SCALE_ERROR = (0.01, 0.03)  # of distance; the wheels' radius
_TURN_SCALE_ERROR = (0.01, 0.05)  # of turns; the distance between the wheels
_TURN_BIAS = (0.002, 0.006)  # rad/s
# Slip adds up as a random walk, so these are standard deviations after one metre.
_DISTANCE_NOISE = 0.005  # m
_TURN_NOISE = 0.005  # rad


def dead_reckon(truth: Iterable[Odometry], rng: np.random.Generator) -> Iterator[Odometry]:
    """Yield what the wheels make of each true pose. Their frame is where the robot started."""
    sizes = rng.uniform(*np.transpose([_SCALE_ERROR, _TURN_SCALE_ERROR, _TURN_BIAS]))
    scale_error, turn_scale_error, turn_bias = (sizes * rng.choice([-1, 1], 3)).tolist()
    position, yaw = 0j, 0.0
    truth = iter(truth)
    first = list(itertools.islice(truth, 1))
    for before, after in itertools.pairwise(itertools.chain(first, first, truth)):
        chord, turn = odometry_step(before, after)
        slip, swerve = (rng.normal(size=2) * math.sqrt(abs(chord))).tolist()
        chord += scale_error * chord + _DISTANCE_NOISE * slip
        turn += turn_scale_error * turn + _TURN_NOISE * swerve
        turn += turn_bias * (after.time - before.time)
        position += chord * cmath.rect(1.0, yaw + turn / 2)
        yaw = wrap_angle(yaw + turn)
        yield Odometry(after.time, position.real, position.imag, yaw)
