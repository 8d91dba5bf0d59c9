"""Finds odometry or a gyro that is missing, has stopped or is set up wrong, and takes it out."""

from __future__ import annotations

import math
from typing import NamedTuple

from uwb_pose.diagnosis.turns import MEMORY, SAME_SCALE, TurnJudge
from uwb_pose.errors import Problem
from uwb_pose.models.motion import Move, Reading
from uwb_pose.pose import wrap_angle

_SILENCE = 1.0  # s
_DISCOVERY = 5.0  # s that a topic may take to connect
_MOVING = 0.05  # m/s and rad/s; below this, signs say nothing
_ASKEW = 0.3  # sideways over forward speed that uncalibrated tags can feign
_ASTRAY = 0.3  # m against the odometry or across it, which shows that one tag's heading is wrong
_LATE = 0.25  # s; a radio that is this late is worth a word
_GOES_ON = "until then the poses come from the ranges"


class Tracked(NamedTuple):
    """What the tracker's best hypothesis says."""

    position: complex
    yaw: float
    velocity: complex
    turn_rate: float
    driven: list[bool]  # whether it follows a sensor forwards, sideways and in turns
    delay: float  # s, of the ranges


class _Axis:
    """Running means of one sensor's rate beside the tracker's, while that does not follow it."""

    free = square = product = 0.0

    def add(self, span: float, driven: bool, measured: float, estimated: float) -> None:
        weight, free = -math.expm1(-span / MEMORY), not driven
        self.free += weight * (free - self.free)
        self.square += weight * (free * measured**2 - self.square)
        self.product += weight * (free * measured * estimated - self.product)

    @property
    def gain(self) -> float | None:
        """The sensor's rate over the true one, if it is mostly not followed; 0 for no relation."""
        if self.free < 0.5:
            return None
        return self.square / self.product if self.square > _MOVING**2 and self.product else 0.0


class SensorMonitor:
    def __init__(self, tags: int, *, odometry: bool, gyro: bool) -> None:
        """`odometry` and `gyro` say which sensors are expected."""
        self._one_tag = tags == 1
        expected = {"odometry": odometry, "gyro": gyro}
        self._heard = {name: -math.inf for name in expected if expected[name]}
        self._forward, self._turn, self._turn_sensor = _Axis(), _Axis(), "odometry"
        self._turns, self._yaw = TurnJudge(), math.nan
        self._uses_gyro = self._has_wheels = self._wheels_failed = False
        self._astray = self._delay = 0.0  # m; s
        self._first = self._now = math.nan

    def afresh(self) -> SensorMonitor:
        """Return one that expects the same sensors, and has judged none."""
        new = SensorMonitor(2 - self._one_tag, odometry=False, gyro=False)
        new._heard = self._heard
        return new

    def hear(self, name: str, time: float) -> None:
        self._heard[name] = time

    def compare(self, time: float, wheels: Reading | None, gyro: Reading | None) -> None:
        """Take each step of both sensors."""
        self._turns.compare(time - self._now, wheels, gyro)
        self._has_wheels = wheels is not None
        if (agrees := self._turns.gyro_agrees) is not None:
            self._uses_gyro = agrees
        elif wheels:  # they take the first turn, unless the ranges have contradicted them
            self._uses_gyro = self._wheels_failed = self._wheels_failed or self.objects
        else:  # or two tags do
            self._uses_gyro = self._one_tag or self._turns.gyro_is_quiet
        self._first, self._now = min(time, self._first), time

    def move(self, span: float, wheels: Reading | None, gyro: Reading | None) -> Move:
        """Return the motion by the sound sensors."""
        used = gyro if self._uses_gyro else None
        return Move(span, wheels, used, wheels_turn=not self._turns.mirrored)

    def observe(self, move: Move, tracked: Tracked) -> None:
        """Take each update of a tracker that has a heading."""
        position, yaw, velocity, turn_rate, driven, self._delay = tracked
        turn, self._yaw = wrap_angle(yaw - self._yaw), yaw
        if not (self._one_tag or move.has_wheels or math.isnan(turn)):
            self._turns.see_turn(move.span, turn)
        if (sensor := "gyro" if move.has_gyro else "odometry") != self._turn_sensor:
            self._turn, self._turn_sensor = _Axis(), sensor
        forward = move.wheels.velocity.real
        self._forward.add(move.span, driven[0] or not move.has_wheels, forward, velocity.real)
        self._turn.add(
            move.span, driven[2] or not move.has_turning, move.turning.turn_rate, turn_rate
        )
        if not move.has_wheels:
            return
        self._turns.see_position(move.wheels, position)
        self._turns.mirrored |= sensor == "odometry" and _is_reversed(self._turn.gain)
        against = abs(velocity.real) * (velocity.real * forward < 0) * (not driven[0])
        across = max(abs(velocity.imag) - _ASKEW * abs(velocity.real), 0) * (not driven[1])
        self._astray += move.span * self._one_tag * (against + across)
        self._astray *= math.exp(-move.span / MEMORY) if all(driven) else 1.0

    @property
    def astray(self) -> bool:
        """Whether one tag moves so unlike its odometry that its heading must be wrong."""
        return self._astray > _ASTRAY

    def forget_heading(self) -> None:
        self._astray, self._yaw = 0.0, math.nan

    @property
    def objects(self) -> bool:
        """Whether the sensors in use leave one tag with no sure heading."""
        unsensed = self._turns.mirrored and self._turn_sensor != "gyro"
        return unsensed or self._forward.gain is not None or self._turn.gain is not None

    @property
    def problems(self) -> list[Problem]:
        found = []
        if (gain := self._forward.gain) is not None:
            found.append(_wrong("odometry", "speed", gain, _GOES_ON))
        if self._turns.mirrored:
            found.append(_wrong("odometry", "turn rate", -1.0, _GOES_ON))
        elif (gain := self._turn.gain) is not None:
            found.append(_wrong(self._turn_sensor, "turn rate", gain, _GOES_ON))
        if (gain := self._turns.wrong_gain) and not (self._has_wheels and self._turn.free > 0.1):
            meanwhile = "until then the odometry gives the turns" if self._has_wheels else _GOES_ON
            found.append(_wrong("gyro", "turn rate", gain, meanwhile))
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
    if name == "gyro" and 1 / SAME_SCALE < math.radians(abs(gain)) < SAME_SCALE:
        cause = "the gyro's turn rate seems to be in degrees a second"
        return Problem("gyro_degrees", cause, f"give it in radians a second; {meanwhile}")
    if _is_reversed(gain):
        sense = "forwards" if rate == "speed" else "left turns"
        fix = f"make {sense} positive, or mend exchanged tags or a mirrored layout; {meanwhile}"
        return Problem(f"{name}_sign", f"the {name}'s {rate} has the wrong sign", fix)
    fix = f"check for slip, and its scale and frame; {meanwhile}"
    return Problem(f"{name}_wrong", f"the {name}'s {rate} contradicts the ranges", fix)
