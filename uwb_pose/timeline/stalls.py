"""Recognizes ranges that waited in a queue during a stall, so that their stamps are late."""

import math

from uwb_pose.timeline.period import JITTER, PeriodMeter

_LATE = 0.02  # s; a robot moves about a centimetre in that time
_LONGEST = 0.35  # s; a longer pause is the radio's, not the host's
_STALL = 0.3  # s with no ranges
_CATCH_UP = 0.25  # s; ranges that are still late after this are no backlog: a bag was paused
_FORGET = 0.9  # how much of the longest gap between messages outlives each message


class Stalls:
    """A host that stalls stamps a fast radio's frames as it reads them: a pause, then a burst."""

    def __init__(self) -> None:
        self._meter = PeriodMeter()
        self._streams: dict[int, tuple[float, float]] = {}  # the last stamp, and its delay

    def is_late(self, stream: int, time: float) -> bool:
        """Take the next stamp of a stream, such as one tag's frames."""
        last, delay = self._streams.get(stream, (time, 0.0))
        self._meter.observe(interval := time - last)
        period = self._meter.period or JITTER
        in_step = period / 2 < interval < period + _LATE
        delay = 0.0 if in_step or period >= JITTER else max(delay + interval - period, 0.0)
        self._streams[stream] = time, delay * (delay < _LONGEST)
        return _LATE < delay < _LONGEST


class Backlog:
    """Finds the ranges that piled up during a stall, so that the newest come first.

    It compares each delay with the one before the stall, so the two clocks need not agree.
    """

    def __init__(self) -> None:
        self._stamp = self._arrival = math.inf  # of the last ranges that were let through
        self._period = 0.0
        self._give_up = -math.inf
        self._catching_up = False

    def holds(self, stamp: float, now: float) -> bool:
        """Return whether newer ranges than these should be waiting already."""
        step, pause = stamp - self._stamp, now - self._arrival
        if step >= 0 and pause > _STALL and pause - step > JITTER + self._period:
            if not self._catching_up:
                self._catching_up, self._give_up = True, now + _CATCH_UP
            if now < self._give_up:
                return True
        self._period = max(step, pause, _FORGET * self._period)
        self._stamp, self._arrival, self._catching_up = stamp, now, False
        return False
