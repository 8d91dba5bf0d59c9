"""A differential robot that obeys velocity commands, and its odometry, which drifts."""

import cmath
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from uwb_pose.models.motion import odometry_step
from uwb_pose.motion import Odometry
from uwb_pose.pose import wrap_angle

_ACCELERATION, _TURN_ACCELERATION = 1.0, 3.2  # m/s² and rad/s², of a small indoor robot
_WATCHDOG = 0.5  # s after the last command, when a base stops by itself
# The size of each steady error lies between these. Its sign is drawn too.
_SCALE_ERROR = (0.01, 0.03)  # of distance; the wheels' radius
_TURN_SCALE_ERROR = (0.01, 0.05)  # of turns; the distance between the wheels
_TURN_BIAS = (0.002, 0.006)  # rad/s
# Slip adds up as a random walk, so these are standard deviations after one metre.
_DISTANCE_NOISE = 0.005  # m
_TURN_NOISE = 0.005  # rad


class Robot:
    """It goes the planned way until the first command, which any thread may give."""

    def __init__(self, planned: Iterator[Odometry]) -> None:
        self._planned, self._time = planned, 0.0
        self._command: tuple[float, float, float] | None = None

    def command(self, speed: float, turn_rate: float) -> None:
        self._command = speed, turn_rate, self._time + _WATCHDOG

    def poses(self) -> Iterator[Odometry]:
        """Yield the true pose at each ranging cycle."""
        pose, speed, turn_rate = next(self._planned), 0.0, 0.0
        for following in self._planned:
            yield pose
            self._time, period = following.time, following.time - pose.time
            if self._command is None:
                chord, turn = odometry_step(pose, following)
                pose, speed, turn_rate = following, chord.real / period, turn / period
                continue
            *wanted, until = self._command
            wanted = wanted if self._time <= until else [0.0, 0.0]
            speed = _towards(speed, wanted[0], _ACCELERATION * period)
            turn_rate = _towards(turn_rate, wanted[1], _TURN_ACCELERATION * period)
            shift = cmath.rect(speed * period, pose.yaw + turn_rate * period / 2)
            yaw = wrap_angle(pose.yaw + turn_rate * period)
            pose = Odometry(self._time, pose.x + shift.real, pose.y + shift.imag, yaw)


def _towards(value: float, wanted: float, step: float) -> float:
    return min(max(wanted, value - step), value + step)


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
        span = (after.time - before.time) * bool(chord or turn)  # wheels at rest count nothing
        chord += scale_error * chord + _DISTANCE_NOISE * slip
        turn += turn_scale_error * turn + _TURN_NOISE * swerve + turn_bias * span
        position += chord * cmath.rect(1.0, yaw + turn / 2)
        yaw = wrap_angle(yaw + turn)
        yield Odometry(after.time, position.real, position.imag, yaw)
