"""The radio's ranging period, and the breaks in time that every stage judges alike."""

import math

JUMP_BACK = 1.0  # s; a stamp older than the newest by more starts a new run, as a looping bag does
JITTER = 0.05  # s by which a busy host's stamps stray
LONGEST_DELAY = 0.25  # s that data may be late; a source that is further off has another clock
SILENCE = 2.5  # s with no output that count as a fault; the slowest device sends once a second

_SMOOTHING = 16  # intervals; host stamps come in bursts, so only their mean says anything
_LONGEST_STEP = 4.0  # periods; a longer interval is a gap, and counts as no more than this


class PeriodMeter:
    """The mean time between two ranges of one link."""

    def __init__(self) -> None:
        self.period: float | None = None  # s
        self._intervals = 0

    def observe(self, interval: float) -> None:
        """Take the time since some link's previous range; infinite if it had none."""
        if not 0 < interval < math.inf:
            return
        self._intervals += 1
        if self.period is None:
            self.period = interval
        else:
            step = min(interval, _LONGEST_STEP * self.period) - self.period
            self.period += step / min(self._intervals, _SMOOTHING)
