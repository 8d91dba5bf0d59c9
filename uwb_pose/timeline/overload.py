"""Recognizes a consumer that cannot keep up with a stream, so that it can skip to the present."""

import math

from uwb_pose.timeline.period import JITTER, JUMP_BACK

_BEHIND = 0.2  # s; further apart than this, two streams seem to be on different clocks
_BUSY = 0.25  # of the time; a consumer that works less is waiting for a slow source
_PATIENCE = 0.5  # s of skipping, after which the lag must have fallen
_MEMORY = 15.0  # s; to fall behind twice in this time is no accident


class Overload:
    """Only changes of the delay count, so the stamps' clock need not be the consumer's."""

    def __init__(self) -> None:
        self._least_delay = math.inf
        self._stamp = self._current_at = -math.inf
        self._busy = 0.0  # s of work since the consumer was last current
        self._skipping: tuple[float, float] | None = None  # when to look again, and the lag to beat
        self._fell_behind_at = (-math.inf, -math.inf)

    def skips(self, stamp: float, now: float) -> bool:
        """Return whether to skip this message."""
        if stamp < self._stamp - JUMP_BACK:
            self._least_delay, self._fell_behind_at = math.inf, (-math.inf, -math.inf)
        self._stamp = stamp
        self._least_delay = min(self._least_delay, now - stamp)
        lag = now - stamp - self._least_delay
        if lag < JITTER:
            self._skipping, self._current_at, self._busy = None, now, 0.0
        elif self._skipping:
            if now > self._skipping[0]:
                if lag < self._skipping[1] - JITTER:
                    self._skipping = now + _PATIENCE, lag
                else:
                    self._skipping, self._least_delay = None, math.inf
        elif lag > _BEHIND:
            if self._busy > _BUSY * (now - self._current_at):
                self._skipping = now + _PATIENCE, lag
                self._fell_behind_at = self._fell_behind_at[1], now
            else:
                self._least_delay = math.inf
        return self._skipping is not None

    def worked(self, seconds: float) -> None:
        """Take the time that a message has cost, of this stream or another."""
        self._busy += seconds

    def is_lasting(self, now: float) -> bool:
        return now - self._fell_behind_at[0] < _MEMORY
