"""Holds the turns of the gyro and of the wheels against each other, and against the ranges.

The tracker follows a sensor that it is given, right or wrong. So a sensor is judged only by what
it has had no say in.
"""

import cmath
import math
from collections import deque
from statistics import median

import numpy as np

from uwb_pose.models.motion import Reading

MEMORY = 3.0  # s
SAME_SCALE = 3.0  # the factor within which two sound sensors agree, even on skidding wheels
_ALIKE = 1.3  # beyond this factor, the path by the ranges must say which of the two is right
_WHEELS_TURN = 0.2  # rad over which the gyro is compared; its bias adds far less
_TAGS_TURN = 0.4  # rad, the same for the heading of two tags, whose error is about 0.1 rad
_AHEAD = 1.0  # s for which a turn that begins is taken to go on
_STRIDE, _STRIDES = 0.2, 25  # m between the points of two paths that are compared, and their count
_OTHER_SHAPE = 0.25  # m by which two paths differ if one has the wrong turns


class _TurnRatio:
    """The gyro's turns over those of a reference, taken whenever that has turned by `least`."""

    def __init__(self, least: float) -> None:
        self.ratios: deque[float] = deque(maxlen=3)
        self._least, self._reference, self._gyro = least, 0.0, 0.0

    def add(self, span: float, reference: float, gyro: Reading) -> None:
        kept = math.exp(-span / MEMORY)
        self._reference = kept * self._reference + reference
        # By its rate: a gyro in degrees makes whole turns in one step, which `turn` does not show.
        self._gyro = kept * self._gyro + gyro.turn_rate * span
        if abs(self._reference) > self._least:
            if abs(self._gyro) > self._least / SAME_SCALE:  # else the robot does not turn
                self.ratios.append(self._gyro / self._reference)
            self._reference = self._gyro = 0.0

    def is_quiet(self, gyro: Reading) -> bool:
        """Whether the gyro turns too little for a wrong sign to matter."""
        return abs(self._gyro) + abs(gyro.turn_rate) * _AHEAD < self._least / 2


class _PathShape:
    """One tag shows no turn, so the odometry's path is fitted to the tag's."""

    def __init__(self) -> None:
        self._place, self._yaw = 0j, 0.0
        self._points: deque[tuple[complex, float, complex]] = deque(maxlen=_STRIDES)

    def add(self, wheels: Reading, position: complex) -> bool:
        """Take a step, and return whether it makes a new point."""
        self._place += wheels.chord * cmath.rect(1.0, self._yaw + wheels.turn / 2)
        self._yaw += wheels.turn
        if self._points and abs(self._place - self._points[-1][0]) < _STRIDE:
            return False
        self._points.append((self._place, self._yaw, position))
        return True

    def prefers(self, scale: float) -> bool | None:
        """Whether the path fits better with its turns scaled so; None unless it is by far."""
        place, yaw, tracked = map(np.array, zip(*self._points, strict=True))
        steps = (place[1:] - place[:-1]) * np.exp(0.5j * (scale - 1) * (yaw[1:] + yaw[:-1]))
        paths = np.array([place, [0, *steps.cumsum().tolist()], tracked])
        paths -= paths.sum(axis=1, keepdims=True) / len(yaw)
        moments = abs(paths.conj().dot(paths.T) / len(yaw)).tolist()
        as_is, scaled = (moments[i][i] + moments[2][2] - 2 * moments[i][2] for i in range(2))
        best = min(as_is, scaled)
        decided = max(as_is, scaled) > max(_OTHER_SHAPE**2, 4 * best) and best < _OTHER_SHAPE**2
        return bool(scaled < as_is) if decided else None


class TurnJudge:
    def __init__(self) -> None:
        self.mirrored = False  # whether the odometry turns the wrong way
        self._by_wheels, self._by_tags = _TurnRatio(_WHEELS_TURN), _TurnRatio(_TAGS_TURN)
        self._shape, self._gyro = _PathShape(), Reading()
        self._path_backs_gyro: bool | None = None

    def compare(self, span: float, wheels: Reading | None, gyro: Reading | None) -> None:
        self._gyro = gyro or Reading()
        if wheels and gyro:
            self._by_wheels.add(span, wheels.turn, gyro)

    def see_turn(self, span: float, turn: float) -> None:
        """Take the change in the heading of two tags or more, over the span of `compare`."""
        self._by_tags.add(span, turn, self._gyro)

    def see_position(self, wheels: Reading, position: complex) -> None:
        if self._shape.add(wheels, position):
            if (mirrored := self._shape.prefers(-1.0)) is not None:
                self.mirrored = mirrored
            if (gain := self.gain) and (backs := self._shape.prefers(gain)) is not None:
                self._path_backs_gyro = backs or self.mirrored

    @property
    def gain(self) -> float | None:
        """The gyro's turns over the wheels' or the tags'; None before the first turn."""
        if self._by_wheels.ratios:
            return median(self._by_wheels.ratios) * (-1 if self.mirrored else 1)
        return median(self._by_tags.ratios) if self._by_tags.ratios else None

    @property
    def gyro_agrees(self) -> bool | None:
        """None before the first turn. Wheels that skid report more of a turn, and never less."""
        if (gain := self.gain) is None:
            return None
        backed = gain < 1 if self._path_backs_gyro is None else self._path_backs_gyro
        return 0 < gain < SAME_SCALE and (backed or 1 / _ALIKE < gain < _ALIKE)

    @property
    def gyro_is_quiet(self) -> bool:
        return self._by_tags.is_quiet(self._gyro)

    @property
    def wrong_gain(self) -> float | None:
        """The gain of a gyro that is to blame: after a few turns, and not for the wheels' fault."""
        ratios, gain = self._by_wheels.ratios or self._by_tags.ratios, self.gain
        if not gain or self.gyro_agrees or len(ratios) != ratios.maxlen:
            return None
        return None if self._path_backs_gyro is None and 0 < gain < SAME_SCALE else gain
