"""Ranges, odometry and turn rates in, as they come; the same out, on one clock and sorted."""

import heapq
import itertools
import math
from collections import Counter, deque
from dataclasses import dataclass

from uwb_pose.batch import Batch
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.motion import Motion, Odometry, TurnRate
from uwb_pose.timeline.period import JITTER, JUMP_BACK, LONGEST_DELAY, SILENCE
from uwb_pose.timeline.range_clock import RangeClock

_NAMES = {Odometry: "the odometry", TurnRate: "the gyro"}
_RANK = {Odometry: 0, TurnRate: 1, Batch: 2}  # within one stamp: move first, then measure
_CAUTION = 2.0  # the next delay may be this many times the longest seen lately
_MEMORY = 2.0  # s in which the lateness that a source has shown fades by a factor of e
_STRAYS = 3  # stamps in a row that make another clock
_FROZEN = 100  # cycles with one stamp; a coarse clock gives fewer
_MOST_HELD = 4096  # items
_FROZEN_STAMP = Problem(
    "frozen_stamp", "the ranges' stamp does not advance", "stamp each with the time it was measured"
)


@dataclass(frozen=True, slots=True)
class Restart:
    """Time has jumped back, as in a looping bag. What follows is a new run."""

    time: float  # s


Item = Batch | Motion | Restart


@dataclass(slots=True)
class _Source:
    newest: float = -math.inf  # s
    disorder: float = 0.0  # s by which its next stamp may be older than that
    lag: float = 0.0  # s by which its stamps have lately trailed the newest of any source

    def observe(self, time: float, front: float) -> None:
        if time > self.newest > -math.inf:
            fading = math.exp((self.newest - time) / _MEMORY)
            self.disorder, self.lag = fading * self.disorder, fading * self.lag
        self.disorder = max(self.disorder, _CAUTION * (self.newest - time))
        self.lag = max(self.lag, self.disorder, front - time)
        self.newest = max(self.newest, time)


class Timeline:
    """Holds an item until the sources that have lately been late have passed it.

    Nothing waits for a source that is late by less than `JITTER`. Its items may then come out that
    much behind another's, which the tracker bridges. Each sensor's own items keep their order.
    """

    def __init__(self, layout: Layout) -> None:
        self.dropped: Counter[str] = Counter()  # by reason; a message counts once for each tag
        self._clock = RangeClock(layout, self._judge)
        self._astray: dict[int | str, tuple[int, float, float]] = {}  # how often, how far, when
        self._unplaced: deque[Motion] = deque(maxlen=256)  # may fit once the ranges' time leaps
        self._held: list[tuple[float, int, int, Batch | Motion]] = []
        self._arrivals = itertools.count()
        self._ranges = _Source()
        self._motions: dict[type[Motion], _Source] = {}
        self._released = dict.fromkeys(_RANK, -math.inf)  # the newest stamp of each kind

    @property
    def patience(self) -> float | None:
        """Seconds to wait after the latest item before `flush`; None if nothing waits."""
        if self._in_doubt():
            return 2 * self._clock.reach
        return LONGEST_DELAY if self._held else None

    @property
    def problems(self) -> list[Problem]:
        """The clocks that are wrong now."""
        found = [_FROZEN_STAMP] if max(self._clock.repeats.values(), default=0) > _FROZEN else []
        for source, (count, offset, when) in self._astray.items():
            if count >= _STRAYS and abs(self._clock.now - when) < SILENCE:
                name = source if isinstance(source, str) else f"tag {source}"
                side = "ahead of" if offset > 0 else "behind"
                cause = f"the clock of {name} is {abs(offset):.2f} s {side} the ranges in use"
                fix = "stamp all by one clock, and check use_sim_time; until then it is left out"
                found.append(Problem("other_clock", cause, fix))
        return found

    def push(self, item: Batch | Motion) -> list[Item]:
        """Take an item, and return those whose turn has come."""
        if not math.isfinite(item.time):
            self.dropped["no valid time"] += 1
            return []
        if not isinstance(item, Batch):
            self._take_motion(item)
            return self._release(self._settled())
        if not len(item.link):
            return []
        before = self._clock.now
        latest = before + min(self._ranges.disorder, LONGEST_DELAY)
        if self._motions:  # their word counts only for how long the ranges have been silent
            front = self._front()
            latest = (front if front > before + self._clock.span else before) + LONGEST_DELAY
        ended = self._take_ranges(self._clock.push(item, latest), before)
        return ended + self._release(self._settled())

    def flush(self) -> list[Item]:
        """Stop waiting, and return all that is held."""
        before = self._clock.now
        ended = self._take_ranges(self._clock.flush(), before) if self._in_doubt() else []
        return ended + self._release(math.inf)

    def _in_doubt(self) -> bool:
        doubted = self._clock.doubted
        return bool(doubted) and not doubted[-1][1] <= self._astray.keys()

    def _judge(self, source: int | str, offset: float | None) -> None:
        if offset is None:
            self._astray.pop(source, None)
        else:
            self.dropped["on another clock"] += 1
            count = self._astray.get(source, (0,))[0]
            self._astray[source] = count + 1, offset, self._clock.now

    def _take_ranges(self, batches: list[Batch], before: float) -> list[Item]:
        """Hold the batches. If they start a new run, return the end of the old one."""
        if not batches:
            return []
        clock, ended = self._clock, []
        if clock.now < before:
            self._ranges = _Source()
            if clock.now < before - JUMP_BACK:
                ended = [*self._release(math.inf), Restart(min(batch.time for batch in batches))]
                self._released = dict.fromkeys(_RANK, -math.inf)
        for kind, source in list(self._motions.items()):
            if not clock.now - SILENCE < source.newest <= clock.now + clock.span + JITTER:
                del self._motions[kind]
                self._held = sorted(entry for entry in self._held if type(entry[-1]) is not kind)
        # Ranges are too dear to drop for being a little behind.
        oldest = max(self._released.values()) - (clock.span if self._motions else clock.reach)
        for batch in batches:
            if clock.repeats[batch.link.item(0)] > _FROZEN:
                self.dropped["frozen stamp"] += 1
            else:
                self._hold(batch, self._ranges, oldest)
        if self._unplaced:
            self._place_waiting(leapt=abs(clock.now - before) > clock.span)
        return ended

    def _place_waiting(self, *, leapt: bool) -> None:
        # A sensor that began before the ranges, and has come up to them, is on their clock.
        now = self._clock.now
        early = {type(item) for item in self._unplaced if leapt and abs(item.time - now) < SILENCE}
        while self._unplaced:
            item = self._unplaced.popleft()
            if type(item) not in early or item.time >= now - self._clock.span:
                self._place(item)

    def _take_motion(self, item: Motion) -> None:
        if self._fits(item):
            self._place(item)
            return
        if len(self._unplaced) == self._unplaced.maxlen and self._clock.now > -math.inf:
            self._place(self._unplaced.popleft())
        self._unplaced.append(item)

    def _fits(self, item: Motion) -> bool:
        """Say whether it is near the ranges' time or, in their silence, follows on its own."""
        now, span, source = self._clock.now, self._clock.span, self._motions.get(type(item))
        return now - span <= item.time <= max(now, source.newest if source else now) + span

    def _place(self, item: Motion) -> None:
        fits = self._fits(item)
        self._judge(_NAMES[type(item)], None if fits else item.time - self._clock.now)
        if fits:
            if (kind := type(item)) not in self._motions:  # it has yet to show that it keeps order
                self._motions[kind] = _Source(disorder=LONGEST_DELAY)
            self._hold(item, self._motions[kind], self._released[kind])

    def _hold(self, item: Batch | Motion, source: _Source, oldest: float) -> None:
        source.observe(item.time, self._front())
        if item.time < oldest:
            self.dropped["late"] += 1
        else:
            heapq.heappush(self._held, (item.time, _RANK[type(item)], next(self._arrivals), item))

    def _front(self) -> float:
        front = self._ranges.newest
        for source in self._motions.values():
            front = max(front, source.newest)
        return front

    def _settled(self) -> float:
        """Return the time up to which nothing more is waited for."""
        late = [it for it in (self._ranges, *self._motions.values()) if it.lag >= JITTER]
        if not late:
            return math.inf
        front = self._front()
        stopped = front - 2 * self._clock.span
        passed = (it.newest - it.disorder for it in late if it.newest >= stopped)
        return max(min(passed, default=front), front - LONGEST_DELAY)

    def _release(self, until: float) -> list[Item]:
        held, released = self._held, self._released
        items: list[Item] = []
        while held and (held[0][0] <= until or len(held) > _MOST_HELD):
            items.append(item := heapq.heappop(held)[-1])
            released[type(item)] = max(released[type(item)], item.time)
        return items
