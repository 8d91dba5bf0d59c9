"""Finds odometry or a gyro that is missing, has stopped or is set up wrong, and takes it out."""

from __future__ import annotations

import cmath
import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from uwb_pose.errors import Problem
from uwb_pose.models.motion import Move, Reading

_MEMORY = 3.0  # s
_SILENCE = 1.0  # s
_DISCOVERY = 5.0  # s that a topic may take to connect
_MOVING = 0.05  # m/s and rad/s; below this, signs say nothing
_TURN = 0.2  # rad over which two sensors are compared; a gyro's bias adds far less
_SAME_SCALE = 3.0  # the factor within which two sound sensors agree, even on skidding wheels
_ASKEW = 0.3  # sideways over forward speed that uncalibrated tags can feign
_ASTRAY = 0.3  # m against the odometry or across it, which shows that one tag's heading is wrong
_STRIDE, _STRIDES = 0.2, 25  # m between the points of two paths that are compared, and their count
_OTHER_SHAPE = 0.25  # m by which two paths differ if one is mirrored
_LATE = 0.25  # s; a radio that is this late is worth a word
_GOES_ON = "until then the poses come from the ranges"


class Tracked(NamedTuple):
    """What the tracker's best hypothesis says."""

    position: complex
    velocity: complex
    turn_rate: float
    driven: list[bool]  # whether it follows a sensor forwards, sideways and in turns
    delay: float  # s, of the ranges


class _Axis:
    """Running means of one sensor's rate beside the tracker's, while that does not follow it."""

    free = square = product = 0.0

    def add(self, span: float, driven: bool, measured: float, estimated: float) -> None:
        weight, free = -math.expm1(-span / _MEMORY), not driven
        self.free += weight * (free - self.free)
        self.square += weight * (free * measured**2 - self.square)
        self.product += weight * (free * measured * estimated - self.product)

    @property
    def gain(self) -> float | None:
        """The sensor's rate over the true one, if it is mostly not followed; 0 for no relation."""
        if self.free < 0.5:
            return None
        return self.square / self.product if self.square > _MOVING**2 and self.product else 0.0


class _TurnRatio:
    """The gyro's turns over those of the odometry."""

    def __init__(self) -> None:
        self.ratios: deque[float] = deque(maxlen=3)
        self._wheels = self._gyro = 0.0

    def add(self, span: float, wheels: float, gyro: float) -> None:
        kept = math.exp(-span / _MEMORY)
        self._wheels, self._gyro = kept * self._wheels + wheels, kept * self._gyro + gyro
        if abs(self._wheels) > _TURN:
            if (
                abs(self._gyro) > _TURN / _SAME_SCALE
            ):  # else the wheels turn, and the robot does not
                self.ratios.append(self._gyro / self._wheels)
            self._wheels = self._gyro = 0.0


class _PathShape:
    """One tag shows no turn, so the odometry's path and its mirror image are fitted to its own."""

    def __init__(self) -> None:
        self._place, self._yaw = 0j, 0.0
        self._points: deque[tuple[complex, complex]] = deque(maxlen=_STRIDES)

    def is_mirrored(self, wheels: Reading, position: complex) -> bool | None:
        """Take a step. Returns None unless a new point makes one of the two fit far better."""
        self._place += wheels.chord * cmath.rect(1.0, self._yaw + wheels.turn / 2)
        self._yaw += wheels.turn
        if self._points and abs(self._place - self._points[-1][0]) < _STRIDE:
            return None
        self._points.append((self._place, position))
        odometry, tracked = (np.array(self._points) - np.mean(self._points, axis=0)).T
        size = np.mean(abs(odometry) ** 2 + abs(tracked) ** 2)
        as_is, mirrored = (
            size - 2 * abs(np.mean(o * tracked)) for o in (odometry.conj(), odometry)
        )
        decided = max(as_is, mirrored) > max(_OTHER_SHAPE**2, 4 * min(as_is, mirrored))
        return (
            bool(mirrored < as_is) if decided and min(as_is, mirrored) < _OTHER_SHAPE**2 else None
        )


class SensorMonitor:
    def __init__(self, tags: int, *, odometry: bool, gyro: bool) -> None:
        """`odometry` and `gyro` say which sensors are expected."""
        self._one_tag = tags == 1
        expected = {"odometry": odometry, "gyro": gyro}
        self._heard = {name: -math.inf for name in expected if expected[name]}
        self._forward, self._turn, self._turn_sensor = _Axis(), _Axis(), "odometry"
        self._ratio, self._shape = _TurnRatio(), _PathShape()
        self._mirrored = False  # whether the odometry turns the wrong way
        self._astray = self._delay = 0.0  # m; s
        self._first = self._now = math.nan

    def hear(self, name: str, time: float) -> None:
        self._heard[name] = time

    def compare(self, time: float, wheels: Reading | None, gyro: Reading | None) -> None:
        """Take each step of both sensors."""
        if wheels and gyro:
            self._ratio.add(time - self._now, wheels.turn, gyro.turn)
        self._first, self._now = min(time, self._first), time

    def move(self, span: float, wheels: Reading | None, gyro: Reading | None) -> Move:
        """Return the motion by the sound sensors. Beside odometry, a gyro must first agree."""
        gain = self._gyro_gain
        agrees = gain is not None and 0 < gain < _SAME_SCALE
        unchecked = gain is None and (not wheels or self._turn_sensor == "gyro" or self.objects)
        return Move(
            span, wheels, gyro if agrees or unchecked else None, wheels_turn=not self._mirrored
        )

    def observe(self, move: Move, tracked: Tracked) -> None:
        """Take each update of a tracker that has a heading."""
        position, velocity, turn_rate, driven, self._delay = tracked
        if (sensor := "gyro" if move.has_gyro else "odometry") != self._turn_sensor:
            self._turn, self._turn_sensor = _Axis(), sensor
        forward = move.wheels.velocity.real
        self._forward.add(move.span, driven[0] or not move.has_wheels, forward, velocity.real)
        self._turn.add(
            move.span, driven[2] or not move.has_turning, move.turning.turn_rate, turn_rate
        )
        if not move.has_wheels:
            return
        mirrored = self._shape.is_mirrored(move.wheels, position)
        if sensor == "odometry" and _is_reversed(self._turn.gain):
            mirrored = True
        self._mirrored = self._mirrored if mirrored is None else mirrored
        against = max(-velocity.real * np.sign(forward), 0) * (not driven[0])
        across = max(abs(velocity.imag) - _ASKEW * abs(velocity.real), 0) * (not driven[1])
        self._astray += move.span * self._one_tag * (against + across)
        self._astray *= math.exp(-move.span / _MEMORY) if all(driven) else 1.0

    @property
    def astray(self) -> bool:
        """Whether one tag moves so unlike its odometry that its heading must be wrong."""
        return self._astray > _ASTRAY

    def forget_heading(self) -> None:
        self._astray = 0.0

    @property
    def objects(self) -> bool:
        """Whether the sensors in use leave one tag with no sure heading."""
        unsensed = self._mirrored and self._turn_sensor != "gyro"
        return unsensed or self._forward.gain is not None or self._turn.gain is not None

    @property
    def _gyro_gain(self) -> float | None:
        ratios = self._ratio.ratios
        return median(ratios) * (-1 if self._mirrored else 1) if ratios else None

    @property
    def problems(self) -> list[Problem]:
        found = []
        if (gain := self._forward.gain) is not None:
            found.append(_wrong("odometry", "speed", gain, _GOES_ON))
        if self._mirrored:
            found.append(_wrong("odometry", "turn rate", -1.0, _GOES_ON))
        elif (gain := self._turn.gain) is not None:
            found.append(_wrong(self._turn_sensor, "turn rate", gain, _GOES_ON))
        # The gyro is blamed only after a few turns, in which the ranges could blame the odometry.
        gain, ratios = self._gyro_gain, self._ratio.ratios
        if (
            gain
            and len(ratios) == ratios.maxlen
            and not (0 < gain < _SAME_SCALE or self._turn.free > 0.1)
        ):
            found.append(
                _wrong("gyro", "turn rate", gain, "until then the odometry gives the turns")
            )
        if self._delay > _LATE:
            cause = f"the ranges are {self._delay:.1f} s later than the odometry"
            fix = "turn off the radio's own range filter; until then that delay is allowed for"
            found.append(Problem("ranges_late", cause, fix))
        for name, time in self._heard.items():
            if self._now > max(time + _SILENCE, self._first + _DISCOVERY):
                cause = f"the {name} has stopped" if time > -math.inf else f"no {name} arrives"
                found.append(
                    Problem(f"no_{name}", cause, f"check its source and stamps; {_GOES_ON}")
                )
        return found


def _is_reversed(gain: float | None) -> bool:
    return gain is not None and -2 < gain < 0


def _wrong(name: str, rate: str, gain: float, meanwhile: str) -> Problem:
    """Name the fault of a sensor that reads `gain` times the true rate."""
    if name == "gyro" and 1 / _SAME_SCALE < math.radians(abs(gain)) < _SAME_SCALE:
        cause = "the gyro's turn rate seems to be in degrees a second"
        return Problem("gyro_degrees", cause, f"give it in radians a second; {meanwhile}")
    if _is_reversed(gain):
        sense = "forwards" if rate == "speed" else "left turns"
        fix = f"make {sense} positive, or mend exchanged tags or a mirrored layout; {meanwhile}"
        return Problem(f"{name}_sign", f"the {name}'s {rate} has the wrong sign", fix)
    fix = f"check for slip, and its scale and frame; {meanwhile}"
    return Problem(f"{name}_wrong", f"the {name}'s {rate} contradicts the ranges", fix)
