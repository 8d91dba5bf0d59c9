"""What one link's raw ranges must pass: plausibility, a held value, and the outlier window.

Plain Python on purpose. A process that wakes a hundred times a second runs from cold caches, where
each distinct NumPy call costs more than this whole loop does for several links.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

# Live ranges repeat too. At centimetre resolution and 100 Hz runs of nine occur, so the time
# decides at high rates, and this count at low ones.
_HELD_REPEATS = 4
_FILL_FROM = 3  # accepted ranges
_EMPTY = math.inf  # a place in the window with no value

HELD = "held"
IMPOSSIBLE = "impossible"


@dataclass(slots=True)
class Limits:
    """What all links share. The corrector keeps `period` and `margin` up to date."""

    longest: float  # m
    hold_time: float  # s
    window: int  # k
    max_speed: float  # m/s
    period: float  # s
    margin: float  # m


class LinkScreen:
    """Rejects a range that is farther from the least of the last k than the robot can drive.

    That is the paper's equation (17), but two-sided, or a short spike would become the minimum and
    condemn the good ranges after it. A rejected range takes a place in the window without a value,
    so after k rejections the window is empty and the link starts afresh.
    """

    __slots__ = ("_least", "_past", "_repeats", "_shortest", "_since", "last_time", "last_value")

    def __init__(self, shortest: float, window: int) -> None:
        self.last_time = -math.inf
        self.last_value = math.nan
        self._shortest = shortest
        self._past: deque[float] = deque(maxlen=window)
        self._least = _EMPTY  # of `_past`
        self._repeats = 0
        self._since = 0.0

    def fault(self, time: float, value: float, limits: Limits) -> str | None:
        """Take the link's next range, and return why it must be dropped, if it must."""
        past = self._past
        silence, self.last_time = time - self.last_time, time
        if value == self.last_value:
            self._repeats += 1
        else:
            self.last_value, self._repeats, self._since = value, 0, time
        if silence > limits.window * limits.period:
            past.clear()  # the robot may be anywhere by now
            self._least = _EMPTY

        fault = None
        if not self._shortest < value <= limits.longest:
            fault = _implausible(value)
        elif self._repeats >= _HELD_REPEATS and time - self._since >= limits.hold_time > 0:
            fault = HELD
        elif past and self._least != _EMPTY:
            period = silence if silence > limits.period else limits.period
            if abs(value - self._least) > limits.window * limits.max_speed * period + limits.margin:
                fault = "outlier"

        entry = _EMPTY if fault else value
        leaving = past[0] if len(past) == limits.window > 0 else None
        past.append(entry)
        if entry <= self._least:
            self._least = entry
        elif leaving == self._least:
            self._least = min(past)
        return fault

    def recent(self) -> float | None:
        """Return the mean of the latest few accepted ranges, if the window holds any."""
        latest = [value for value in self._past if value != _EMPTY][-_FILL_FROM:]
        return sum(latest) / len(latest) if latest else None


def _implausible(value: float) -> str:
    if not math.isfinite(value):
        return "not finite"
    return IMPOSSIBLE if value > 0 else "zero or negative"
