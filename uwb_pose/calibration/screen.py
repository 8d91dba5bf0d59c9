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
# Noise reverses two in three of a range's steps, and a drive next to none.
_NOISY = 0.25
_STEPS_REMEMBERED = 256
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
    holding: bool = False  # the frames are known to be of a type that holds a lost link's value
    changed: float = -math.inf  # s; when any link's range last changed
    reversals: float = 0.0  # the share of recent steps that went against the step before


class LinkScreen:
    """Rejects a range that is farther from the least of the last k than the robot can drive.

    That is the paper's equation (17), but two-sided, or a short spike would become the minimum and
    condemn the good ranges after it. A rejected range takes a place in the window without a value,
    so after k rejections the window is empty and the link starts afresh.
    """

    def __init__(self, shortest: float, window: int) -> None:
        self.last_time = -math.inf
        self.last_value = math.nan
        self._shortest = shortest
        self._past: deque[float] = deque(maxlen=window)
        self._least = _EMPTY  # of `_past`
        self._repeats = 0
        self._since = self._step = 0.0
        self.held = False

    def fault(self, time: float, value: float, limits: Limits) -> str | None:
        """Take the link's next range, and return why it must be dropped, if it must."""
        past = self._past
        before, self.last_time = self.last_time, time
        silence = abs(time - before)  # by the link's own stamps, whatever the others' clocks say
        if value == self.last_value:
            self._repeats += 1
            self._since = min(self._since, time)
            # Where all stand still and none was ever noisy, it is a simulated robot at rest.
            alone = limits.changed >= before > self._since
            suspect = limits.holding or alone or limits.reversals > _NOISY
            self.held = suspect and self._repeats >= _HELD_REPEATS
        else:
            step = value - self.last_value
            if not self._repeats:
                limits.reversals += ((step * self._step < 0) - limits.reversals) / _STEPS_REMEMBERED
            self.last_value, self._repeats, self._step, self.held = value, 0, step, False
            self._since = limits.changed = time
        if silence > limits.window * limits.period:
            past.clear()  # the robot may be anywhere by now
            self._least = _EMPTY

        fault = None
        if not self._shortest < value <= limits.longest:
            fault = _implausible(value)
        elif self.held and time - self._since >= limits.hold_time > 0:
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
