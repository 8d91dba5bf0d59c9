"""Odometry and gyro samples, integrated into paths that can be read at any recent moment."""

import cmath
import math
from bisect import bisect
from collections import deque
from operator import attrgetter

from uwb_pose.models.motion import Past, Reading, odometry_step
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.timeline.period import LONGEST_DELAY, PeriodMeter

_MISSED = 3.0  # periods of silence after which a sensor has stopped
_LATEST = 0.03  # s over which the present rates are taken, as stamps come in bursts
_STEADY = 0.3  # s over which the rates are taken that multiply an unknown; noise would bias it
_HISTORY = 2.0  # s of the path that are kept, which bounds the delay of the ranges
_FASTEST = 10.0  # m/s and rad/s; no ground robot's step departs from its last by more
_LEAP = 0.05  # m and rad; a smaller surprise may be noise or a late stamp
_RESET = 10.0  # a reset leaps this many times further than it lands from zero
_NEVER = Odometry(-math.inf, 0.0, 0.0, 0.0)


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
        self.last_time = -math.inf
        self._meter = PeriodMeter()
        self._latest, self._steady = _Rates(_LATEST), _Rates(_STEADY)
        self._poses, self._mark = deque([_NEVER]), _NEVER

    def is_live(self, time: float) -> bool:
        period = self._meter.period
        return period is not None and time - self.last_time < max(_MISSED * period, LONGEST_DELAY)

    def read(self, time: float) -> Reading | None:
        """Return the step since the mark, or None if the sensor does not cover it."""
        if self._mark is _NEVER or not self.is_live(time):
            return None
        latest, steady = self._latest, self._steady
        rates = latest.velocity, latest.turn_rate, steady.velocity, steady.turn_rate
        return Reading(*odometry_step(self._mark, self._at(time)), *rates)

    def mark(self, time: float) -> None:
        self._mark = self._at(time) if self.is_live(time) else _NEVER

    def pose(self, time: float) -> Odometry | None:
        return self._at(time) if self.is_live(time) else None

    def past(self, time: float, delay: float) -> Past:
        now, then = self._at(time), self._at(time - delay)
        last = min(then.time + _STEADY / 2, self.last_time)
        chord, turn = odometry_step(self._at(last - _STEADY), self._at(last))
        position = complex(then.x - now.x, then.y - now.y) * cmath.rect(1.0, -now.yaw)
        velocity = chord / _STEADY * cmath.rect(1.0, then.yaw - now.yaw)
        return Past(delay, position, then.yaw - now.yaw, velocity, turn / _STEADY)

    def _expected(self, span: float) -> tuple[complex, float]:
        return self._latest.velocity * span, self._latest.turn_rate * span

    def _at(self, time: float) -> Odometry:
        if time >= self.last_time:
            return self._moved(time, *self._expected(time - self.last_time))
        row = bisect(self._poses, time, key=attrgetter("time"))
        before, after = self._poses[max(row - 1, 0)], self._poses[row]
        left = (after.time - time) / (after.time - before.time) if row else 0.0
        pairs = (before.x, after.x), (before.y, after.y), (before.yaw, after.yaw)
        return Odometry(time, *(new + left * (old - new) for old, new in pairs))

    def _moved(self, time: float, chord: complex, turn: float) -> Odometry:
        end = self._poses[-1]
        shift = chord * cmath.rect(1.0, end.yaw + turn / 2)
        return Odometry(time, end.x + shift.real, end.y + shift.imag, end.yaw + turn)

    def _step(self, time: float, chord: complex, turn: float) -> None:
        span, self.last_time = time - self.last_time, time
        self._meter.observe(span)
        if span < math.inf:
            self._latest.add(span, chord, turn)
            self._steady.add(span, chord, turn)
            end = self._moved(time, chord, turn)
            if not span > 0:  # a stamp that never advances must not fill the memory
                self._poses.pop()
            self._poses.append(end)
            while self._poses[0].time < time - _HISTORY:
                self._poses.popleft()


class Wheels(Path):
    """Odometry. A pose that leaps, as when its frame is reset, is no motion."""

    _last: Odometry | None = None

    def add(self, odometry: Odometry) -> None:
        last, self._last = self._last or odometry, odometry
        span = odometry.time - last.time
        (chord, turn), expected = odometry_step(last, odometry), self._expected(span)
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
