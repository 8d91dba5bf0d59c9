"""Turn a device's millisecond counter into stamps."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from statistics import median_low
from typing import TypeVar

from uwb_pose.radios.linktrack.protocol import ANCHOR_FRAME0, TIME_WRAP, Frame

_Frame = TypeVar("_Frame", bound=Frame)
_DRIFT = 1e-3  # the most that the host's clock gains on the device's; NTP slews by half of it
_EARLY = 0.002  # s; a frame that beats the quickest so far by more needs a second to confirm it
_STALL = 0.3  # s, the longest that a busy host commonly holds frames back
_LATE = 0.05  # s; when every read is later than this for a while, one of the clocks has jumped
_LATE_READS = 3
_HEAD = 5  # frames
_REBOOT_GAP = 1000  # ms; a capture does not show how long a reboot took


def _since(earlier: int, later: int) -> int:
    """Return the signed milliseconds between two counter values, across a wrap."""
    return (later - earlier + TIME_WRAP // 2) % TIME_WRAP - TIME_WRAP // 2


class _CrossCheck:
    """Mend a corrupt `local` time from `system`: Anchor_Frame0 has both, and no checksum."""

    def __init__(self) -> None:
        self._skew: int | None = None  # the last difference seen twice in a row
        self._last_skew: int | None = None

    def local(self, frame: Frame, *expected: int) -> int:
        skew = _since(frame.system, frame.local)
        if skew == self._last_skew:
            self._skew = skew
        self._last_skew = skew
        if self._skew is None or skew == self._skew:
            return frame.local
        readings = (frame.local, frame.system + self._skew)
        return min(readings, key=lambda local: min(abs(_since(e, local)) for e in expected))


class DeviceClock:
    """Maps one device's time to the host's.

    A frame can arrive late but never early, so the quickest frame gives the offset. The offset
    creeps upwards to follow drift, and each quick frame pulls it back.
    """

    def __init__(self) -> None:
        self._check = _CrossCheck()
        self._local = 0  # ms, the last device time that was believed
        self._host = -math.inf  # s, the same moment on the host
        self._step = 0  # ms between the last two frames
        self._doubted: int | None = None  # the last frame's time, if it was not believed
        self._stamp = -math.inf
        self._late_since = self._least_late = math.inf
        self._late_reads = 0

    def stamp(self, frames: Sequence[Frame], arrival: float) -> list[float]:
        """Stamp the frames of one read. No stamp is after `arrival`, or before an earlier one.

        Only a host clock that is set back breaks the order.
        """
        if arrival < self._stamp:
            self._host = self._stamp = -math.inf
        before = self._stamp
        stamps = []
        for frame in frames:
            self._stamp = max(self._stamp, self._map(frame, arrival))
            stamps.append(self._stamp)
        # Until the offset is known, a burst piles up at its arrival. Spread it out backwards.
        for i in range(len(stamps) - 2, -1, -1):
            if stamps[i] >= stamps[i + 1]:
                room = (stamps[i + 1] - before) / (i + 2)
                stamps[i] = stamps[i + 1] - min(self._step / 1000, room)
        self._follow_jump(arrival)
        return stamps

    def _map(self, frame: Frame, arrival: float) -> float:
        if self._host == -math.inf:
            self._local, self._host = self._check.local(frame, frame.local), arrival
            return arrival
        waited = round((arrival - self._host) * 1000)
        local = self._check.local(frame, self._local + self._step, self._local + waited)
        step = _since(self._local, local)
        host = self._host + step * (1 + _DRIFT) / 1000
        if step <= 0 or host > arrival + _EARLY:
            # A reboot or a quicker path if the next frame agrees, and corruption if not.
            doubted, self._doubted = self._doubted, local
            step = 0 if doubted is None else _since(doubted, local)
            if not 0 < step / 1000 < arrival - self._stamp + _STALL:
                guess = self._stamp + self._step / 1000
                return guess if self._step and arrival - _STALL < guess < arrival else arrival
            host = arrival
        self._local, self._step, self._doubted = local, step, None
        self._host = min(host, arrival)
        return self._host

    def _follow_jump(self, arrival: float) -> None:
        """Move the offset when frames stay late. A backlog does not: it catches up."""
        late = arrival - self._host
        if late < _LATE or self._doubted is not None:
            self._late_reads = 0
            return
        if not self._late_reads:
            self._late_since, self._least_late = arrival, late
        self._late_reads += 1
        self._least_late = min(self._least_late, late)
        if self._late_reads >= _LATE_READS and arrival - self._late_since >= _STALL:
            self._host += self._least_late
            self._late_reads = 0


def capture_times(frames: Iterable[_Frame]) -> Iterator[tuple[float, _Frame]]:
    """Time recorded frames in seconds: from the first one's system time on, by the local clock."""
    frames = iter(frames)
    head = list(islice(frames, _HEAD))
    if not head:
        return
    check = _CrossCheck()
    total, (last, step) = head[0].system, _start(head)
    yield total / 1000, head[0]
    for frame, following in pairwise(chain(head[1:], frames, [None])):
        assert frame is not None
        local = check.local(frame, last + step)
        elapsed = _since(last, local)
        ahead = -1 if following is None else _since(last, following.local)
        if elapsed != step and ahead >= 2 * step and not 0 <= elapsed <= ahead:
            elapsed = ahead // 2  # out of order between two sound neighbours: corrupt
            local = last + elapsed
        if elapsed < 0:
            total += _REBOOT_GAP
        else:
            total, step = total + elapsed, elapsed
        last = local
        yield total / 1000, frame


def _start(head: Sequence[Frame]) -> tuple[int, int]:
    """Return the first frame's local time and the step, voted on where no checksum vouches."""
    first = head[0].local
    if len(head) < _HEAD or head[0].kind is not ANCHOR_FRAME0:
        return first, 0
    step = max(0, median_low(_since(a.local, b.local) for a, b in pairwise(head)))
    votes = [_since(first, frame.local - i * step) for i, frame in enumerate(head)]
    return first + (0 if votes[0] == votes[1] else median_low(votes)), step
