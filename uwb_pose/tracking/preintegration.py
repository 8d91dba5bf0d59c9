"""Odometry and gyro samples, integrated into paths that can be read at any recent moment."""

import cmath
import math
from bisect import bisect
from collections import deque
from operator import itemgetter

from uwb_pose.models.motion import Past, Reading, chord_and_turn, odometry_step
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.timeline.period import LONGEST_DELAY, PeriodMeter

_MISSED = 3.0  # periods of silence after which a sensor has stopped
_LATEST = 0.03  # s over which the present rates are taken, as stamps come in bursts
_STEADY = 0.3  # s over which the rates are taken that multiply an unknown; noise would bias it
_HISTORY = 2.0  # s of the path that are kept, which bounds the delay of the ranges
_FASTEST = 10.0  # m/s and rad/s; no ground robot's step departs from its last by more
_LEAP = 0.05  # m and rad; a smaller surprise may be noise or a late stamp
_RESET = 10.0  # a reset leaps this many times further than it lands from zero

_Pose = tuple[float, complex, float]  # the time, the position, and a yaw that does not wrap
_NEVER: _Pose = -math.inf, 0j, 0.0


class _Rates:
    def __init__(self, memory: float) -> None:
        self._memory = memory
        self._span = 0.0
        self.velocity, self.turn_rate = 0j, 0.0

    def add(self, span: float, chord: complex, turn: float) -> None:
        past = self._span * math.exp(-span / self._memory)
        self._span = past + span
        if self._span:
            self.velocity = (past * self.velocity + chord) / self._span
            self.turn_rate = (past * self.turn_rate + turn) / self._span


class Path:
    """The steps of one sensor, joined up. Past its last sample it goes on at the same rates."""

    def __init__(self) -> None:
        self.last_time = self._live_until = -math.inf
        self._meter = PeriodMeter()
        self._latest, self._steady = _Rates(_LATEST), _Rates(_STEADY)
        self._poses, self._mark = deque([_NEVER]), _NEVER

    def read(self, time: float) -> Reading | None:
        """Return the step since the mark, or None if the sensor does not cover it."""
        if self._mark is _NEVER or time >= self._live_until:
            return None
        latest, steady = self._latest, self._steady
        rates = latest.velocity, latest.turn_rate, steady.velocity, steady.turn_rate
        return Reading(*_between(self._mark, self._at(time)), *rates)

    def mark(self, time: float) -> None:
        self._mark = self._at(time) if time < self._live_until else _NEVER

    def pose(self, time: float) -> tuple[complex, float] | None:
        return self._at(time)[1:] if time < self._live_until else None

    def past(self, time: float, delay: float) -> Past:
        (_, position, yaw), (_, then, then_yaw) = self._at(time), self._at(time - delay)
        last = min(time - delay + _STEADY / 2, self.last_time)
        chord, turn = _between(self._at(last - _STEADY), self._at(last))
        back, turned = (then - position) * cmath.rect(1.0, -yaw), then_yaw - yaw
        return Past(delay, back, turned, chord * cmath.rect(1 / _STEADY, turned), turn / _STEADY)

    def _at(self, time: float) -> _Pose:
        if (ahead := time - self.last_time) >= 0:
            return self._moved(time, self._latest.velocity * ahead, self._latest.turn_rate * ahead)
        row = bisect(self._poses, time, key=itemgetter(0))
        (start, before, before_yaw), (end, after, yaw) = (
            self._poses[max(row - 1, 0)],
            self._poses[row],
        )
        left = (end - time) / (end - start) if row else 0.0
        return time, after + left * (before - after), yaw + left * (before_yaw - yaw)

    def _moved(self, time: float, chord: complex, turn: float) -> _Pose:
        _, position, yaw = self._poses[-1]
        return time, position + chord * cmath.rect(1.0, yaw + turn / 2), yaw + turn

    def _step(self, time: float, chord: complex, turn: float) -> None:
        span, self.last_time = time - self.last_time, time
        self._meter.observe(span)
        if self._meter.period:
            self._live_until = time + max(_MISSED * self._meter.period, LONGEST_DELAY)
        if span < math.inf:
            self._latest.add(span, chord, turn)
            self._steady.add(span, chord, turn)
            end = self._moved(time, chord, turn)
            if not span > 0:  # a stamp that never advances must not fill the memory
                self._poses.pop()
            self._poses.append(end)
            while self._poses[0][0] < time - _HISTORY:
                self._poses.popleft()


def _between(before: _Pose, after: _Pose) -> tuple[complex, float]:
    return chord_and_turn(after[1] - before[1], before[2], after[2])


class Wheels(Path):
    """Odometry. A pose that leaps, as when its frame is reset, is no motion."""

    _last: Odometry | None = None

    def add(self, odometry: Odometry) -> None:
        last, self._last = self._last or odometry, odometry
        span = odometry.time - last.time
        chord, turn = odometry_step(last, odometry)
        expected = self._latest.velocity * span, self._latest.turn_rate * span
        surprise = abs(chord - expected[0]) + abs(turn - expected[1])
        from_zero = math.hypot(odometry.x, odometry.y) + abs(odometry.yaw)
        leapt = surprise > _LEAP + min(_FASTEST * span, _RESET * from_zero)
        self._step(odometry.time, *(expected if leapt else (chord, turn)))


class Gyro(Path):
    """A rate that leaps is a glitch, unless the next sample confirms it."""

    _rate = _last_read = 0.0

    def add(self, sample: TurnRate) -> None:
        leapt = min(abs(sample.yaw_rate - v) for v in (self._rate, self._last_read)) > _FASTEST
        rate, self._last_read = self._rate if leapt else sample.yaw_rate, sample.yaw_rate
        mean, self._rate = (self._rate + rate) / 2, rate
        self._step(sample.time, 0j, mean * (sample.time - self.last_time))
