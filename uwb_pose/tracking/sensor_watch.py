"""Names odometry or a gyro that is missing, has stopped, or contradicts the ranges."""

from __future__ import annotations

import math
from dataclasses import dataclass

from uwb_pose.errors import Problem
from uwb_pose.tracking.estimate import Estimate
from uwb_pose.tracking.prediction import Move

_MEMORY = 3.0  # s
_MOSTLY = 0.5
_SILENCE = 1.0  # s
_DISCOVERY = 5.0  # s that a topic may take to connect
_MOVING = 0.05  # m/s and rad/s; below this, signs say nothing
_GOES_ON = "until then the poses come from the ranges"


@dataclass
class _Axis:
    """Running means over the time that the axis had a sensor."""

    ignored: float = 0.0  # the share in which the tracker did not follow it
    square: float = 0.0  # of its rate, at those times
    product: float = 0.0  # with the tracker's own

    def add(self, span: float, sensor_driven: bool, measured: float, estimated: float) -> None:
        weight, ignored = -math.expm1(-span / _MEMORY), not sensor_driven
        self.ignored += weight * (ignored - self.ignored)
        self.square += weight * (ignored * measured**2 - self.square)
        self.product += weight * (ignored * measured * estimated - self.product)

    def problem(self, name: str, rate: str, sense: str) -> Problem | None:
        if self.ignored < _MOSTLY:
            return None
        if self.square > _MOVING**2 and self.product < -self.square / 2:
            cause = f"the {name}'s {rate} has the wrong sign"
            fix = f"make {sense} positive, or mend exchanged tags or a mirrored layout"
            return Problem(f"{name}_sign", cause, f"{fix}; {_GOES_ON}")
        cause = f"the {name}'s {rate} contradicts the ranges"
        return Problem(
            f"{name}_wrong", cause, f"check for slip, and its scale and frame; {_GOES_ON}"
        )


class SensorWatch:
    def __init__(self, *, odometry: bool, gyro: bool) -> None:
        """The arguments say which sensors are expected."""
        self._heard = {
            name: -math.inf for name, on in (("odometry", odometry), ("gyro", gyro)) if on
        }
        self._forward, self._turn, self._turn_sensor = _Axis(), _Axis(), "odometry"
        self._first = self._now = math.nan

    def hear(self, name: str, time: float) -> None:
        self._heard[name] = time

    def observe(self, time: float, move: Move, estimate: Estimate) -> None:
        """Take each update of the tracker."""
        self._first, self._now = min(time, self._first), time
        if not estimate.headed:
            return
        (velocity, turn_rate), sensor_driven = estimate.rates, estimate.sensor_driven
        self._turn_sensor = "gyro" if move.has_gyro else "odometry"
        forward, turn = move.wheels.velocity.real, move.turning.turn_rate
        self._forward.add(
            move.span, sensor_driven[0] or not move.has_wheels, forward, velocity.real
        )
        self._turn.add(
            move.span,
            (sensor_driven[2] and not estimate.mirrored) or not move.has_turning,
            turn,
            turn_rate,
        )

    @property
    def objects(self) -> bool:
        """Whether a sensor has been contradicting the ranges."""
        return max(self._forward.ignored, self._turn.ignored) >= _MOSTLY

    @property
    def problems(self) -> list[Problem]:
        found = [
            self._forward.problem("odometry", "speed", "forwards"),
            self._turn.problem(self._turn_sensor, "turn rate", "left turns"),
        ]
        for name, time in self._heard.items():
            if self._now > max(time + _SILENCE, self._first + _DISCOVERY):
                cause = f"the {name} has stopped" if time > -math.inf else f"no {name} arrives"
                found.append(
                    Problem(f"no_{name}", cause, f"check its source and stamps; {_GOES_ON}")
                )
        return [problem for problem in found if problem]
