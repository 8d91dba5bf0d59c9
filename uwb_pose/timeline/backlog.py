"""Recognizes the ranges that piled up during a stall, so that the newest come first."""

import math

from uwb_pose.timeline.period import JITTER

_STALL = 0.3  # s with no ranges
_CATCH_UP = 0.25  # s; ranges that are still late after this are no backlog: a bag was paused
_FORGET = 0.9  # how much of the longest gap between messages outlives each message


class Backlog:
    """Compares each delay with the one before the stall, so the two clocks need not agree."""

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
