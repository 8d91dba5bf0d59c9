"""Odometry and gyro samples as continuous paths that can be read at any moment."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

from uwb_pose.models.motion import odometry_step
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.timeline.period import LONGEST_DELAY, PeriodMeter

_MISSED = 3.0  # periods of silence after which a sensor has stopped
_LATEST = 0.03  # s over which the present rates are taken, as stamps come in bursts
_STEADY = 0.3  # s over which the rates are taken that multiply a scale error
_FASTEST = 10.0  # m/s and rad/s; no ground robot's step departs from its last by more
_LEAP = 0.05  # m and rad; a smaller surprise may be noise or a late stamp


class Reading(NamedTuple):
    """What one sensor says of a span of time."""

    chord: complex  # m
    turn: float  # rad
    velocity: complex  # m/s, at its end
    turn_rate: float  # rad/s
    speed_up: complex  # how much those two have changed over the span
    turn_up: float
    # Smoothed. Noise in the rate that multiplies a scale error would drag that scale down.
    steady_velocity: complex
    steady_turn_rate: float


NO_READING = Reading(0j, 0.0, 0j, 0.0, 0j, 0.0, 0j, 0.0)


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
        self._end = self._mark = Odometry(-math.inf, 0.0, 0.0, 0.0)
        self._mark_rates = 0j, 0.0

    def is_live(self, time: float) -> bool:
        period = self._meter.period
        return period is not None and time - self.last_time < max(_MISSED * period, LONGEST_DELAY)

    def read(self, time: float) -> Reading | None:
        """Return the step since the mark, or None if the sensor does not cover it."""
        if not self.is_live(time) or self._mark.time == -math.inf:
            return None
        latest, steady = self._latest, self._steady
        return Reading(
            *odometry_step(self._mark, self._at(time)),
            latest.velocity,
            latest.turn_rate,
            latest.velocity - self._mark_rates[0],
            latest.turn_rate - self._mark_rates[1],
            steady.velocity,
            steady.turn_rate,
        )

    def mark(self, time: float) -> None:
        self._mark = self._at(time) if self.is_live(time) else Odometry(-math.inf, 0.0, 0.0, 0.0)
        self._mark_rates = self._expected(1.0)

    def _expected(self, span: float) -> tuple[complex, float]:
        return self._latest.velocity * span, self._latest.turn_rate * span

    def _at(self, time: float) -> Odometry:
        return self._moved(time, *self._expected(time - self.last_time))

    def _moved(self, time: float, chord: complex, turn: float) -> Odometry:
        end = self._end
        shift = chord * cmath.rect(1.0, end.yaw + turn / 2)
        return Odometry(time, end.x + shift.real, end.y + shift.imag, end.yaw + turn)

    def _step(self, time: float, chord: complex, turn: float) -> None:
        span, self.last_time = time - self.last_time, time
        self._meter.observe(span)
        if span < math.inf:
            self._latest.add(span, chord, turn)
            self._steady.add(span, chord, turn)
            self._end = self._moved(time, chord, turn)


class Wheels(Path):
    """Odometry. A pose that leaps, as when its frame is reset, is no motion."""

    _last: Odometry | None = None

    def add(self, odometry: Odometry) -> None:
        last, self._last = self._last or odometry, odometry
        span = odometry.time - last.time
        (chord, turn), expected = odometry_step(last, odometry), self._expected(span)
        surprise = abs(chord - expected[0]) + abs(turn - expected[1])
        from_zero = math.hypot(odometry.x, odometry.y) + abs(odometry.yaw)
        leapt = surprise > _LEAP + min(_FASTEST * span, from_zero)
        self._step(odometry.time, *(expected if leapt else (chord, turn)))


class Gyro(Path):
    """A rate that leaps is a glitch, unless the next sample confirms it."""

    _rate = _last_read = 0.0

    def add(self, sample: TurnRate) -> None:
        leapt = min(abs(sample.yaw_rate - v) for v in (self._rate, self._last_read)) > _FASTEST
        rate, self._last_read = self._rate if leapt else sample.yaw_rate, sample.yaw_rate
        mean, self._rate = (self._rate + rate) / 2, rate
        self._step(sample.time, 0j, mean * (sample.time - self.last_time))
