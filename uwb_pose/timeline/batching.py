"""Groups ranges that arrive tag by tag, or one at a time, into ranging cycles."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from uwb_pose.batch import Batch
from uwb_pose.layout import Layout
from uwb_pose.timeline.period import SILENCE, PeriodMeter

_SLOWEST_PERIOD = 1.0  # s; assumed until the period is known
_LIVE_CYCLES = 3.5  # a link that misses more cycles than this is not waited for
# A pause longer than this share of the period separates two cycles. Cutting there brings batches
# back into step with the radio after a lost frame.
_CYCLE_GAP = 0.6
_MOST_OPEN = 256  # cycles; stamps that hardly advance reach no deadline
_SAME_TIME = 0.005  # s; a robot moves less than the noise within it
_UNKNOWN_SPEED = 1.0  # m/s; prices a range that cannot be moved to its batch's time
_UNKNOWN_ACCELERATION = 0.5  # m/s²; prices one that is interpolated to it


@dataclass(eq=False)
class _Cycle:
    first: float  # s
    last: float
    filled: set[int] = field(default_factory=set)  # links
    framed: set[int] = field(default_factory=set)  # tags that have sent a whole frame
    parts: list[Batch] = field(default_factory=list)


class Synchronizer:
    """Closes a cycle once every live tag has reported, or `deadline` seconds after it was due."""

    def __init__(self, layout: Layout, deadline: float) -> None:
        self._tags, self._deadline = len(layout.tag_ids), deadline
        # With more ranges than this, a message holds most of every tag's.
        self._whole_cycle = layout.link_count - len(layout.anchor_ids) / 2
        self._meter = PeriodMeter()
        self._last_seen = [-math.inf] * layout.link_count
        self._merged = [(-math.inf, 0.0)] * layout.link_count  # the last time and range of each
        # The links that may be waited for, and when each is due if it keeps its last interval.
        self._due = dict.fromkeys(range(layout.link_count), math.inf)
        self._open: list[_Cycle] = []
        self._unnoted: Batch | None = None  # the last whole cycle, not yet in those
        self._start, self._newest, self._closes_at = math.inf, -math.inf, math.inf

    @property
    def patience(self) -> float | None:
        """Seconds to wait after the newest ranges before `flush`; None if no cycle is open."""
        return max(self._closes_at - self._newest, 0.0) if self._open else None

    def push(self, part: Batch) -> list[Batch]:
        """Take ranges, and return the cycles that are now closed, oldest first."""
        if not len(part.link):
            return []
        self._start, self._newest = min(self._start, part.time), max(self._newest, part.time)
        whole = not self._open and len(part.link) > self._whole_cycle
        if whole and self._unnoted and part.link.tobytes() == self._unnoted.link.tobytes():
            # The usual case, the same links in every frame, costs next to nothing.
            self._meter.observe(part.time - self._unnoted.time)
            self._unnoted = part
            return [part]
        if last := self._unnoted:
            for link, value in zip(last.link.tolist(), last.range.tolist(), strict=True):
                self._last_seen[link], self._merged[link] = last.time, (last.time, value)
                self._due.setdefault(link, math.inf)
        self._meter.observe(part.time - self._last_seen[part.link.item(0)])
        self._unnoted = part if whole else None
        if whole:
            return [part]
        for link in (links := part.link.tolist()):
            self._due[link] = 2 * part.time - self._last_seen[link]
            self._last_seen[link] = part.time
        self._place(part, links)
        closed = []
        while self._open:
            self._closes_at = self._closing_time(self._open[0])
            if self._closes_at > self._newest and len(self._open) <= _MOST_OPEN:
                break
            closed.append(self._merge(self._open.pop(0)))
        return closed

    def flush(self) -> list[Batch]:
        """Close every open cycle with what it has."""
        cycles, self._open = self._open, []
        return [self._merge(cycle) for cycle in cycles]

    @property
    def _period(self) -> float:
        return self._meter.period or _SLOWEST_PERIOD

    def _live(self) -> list[int]:
        """Links heard lately. At the start those are all, or the first tag would go alone."""
        since = self._newest - _LIVE_CYCLES * self._period - self._deadline
        return [
            link for link in self._due if self._last_seen[link] >= since or self._start >= since
        ]

    def _place(self, part: Batch, links: list[int]) -> None:
        gap = max(_CYCLE_GAP * self._period, _SAME_TIME)
        for cycle in self._open:
            near = cycle.first - gap <= part.time <= cycle.last + gap
            if near and cycle.filled.isdisjoint(links):
                cycle.first, cycle.last = min(cycle.first, part.time), max(cycle.last, part.time)
                break
        else:
            self._open.append(cycle := _Cycle(part.time, part.time))
            self._open.sort(key=lambda other: other.first)
        cycle.parts.append(part)
        cycle.filled.update(links)
        if len(links) > 1:
            # Most of a tag's live links at once are its frame for this cycle: no more will come.
            sent, live = (Counter(it % self._tags for it in each) for each in (links, self._live()))
            cycle.framed.update(tag for tag in sent if 2 * sent[tag] > max(live[tag], 2))

    def _closing_time(self, cycle: _Cycle) -> float:
        period, live, first = self._period, set(self._live()), cycle.first
        gap, awaited = _CYCLE_GAP * period, []
        for link, due in list(self._due.items()):
            # A slower tag is waited for in the cycle in which its turn comes.
            if link in live or abs(due - first) < gap:
                reported = link in cycle.filled or link % self._tags in cycle.framed
                # A link that has reported to a later cycle has skipped this one.
                if not reported and self._last_seen[link] <= first:
                    awaited.append(self._last_seen[link])
            elif not first < due < first + SILENCE:
                del self._due[link]
        if not awaited:
            return -math.inf
        latest = cycle.last + gap
        if self._meter.period is not None and min(awaited) > -math.inf:
            # Each link keeps its phase, so the moment when it is due is known.
            earliest = first + gap - period
            due = earliest + max((seen - earliest) % period for seen in awaited)
            latest = min(latest, max(cycle.last, due))
        return latest + self._deadline

    def _merge(self, cycle: _Cycle) -> Batch:
        """Interpolate ranges to the first's time. Motion between two tags' turns reads as yaw."""
        rows, longest = [], _LIVE_CYCLES * self._period
        for part in cycle.parts:
            lag = part.time - cycle.first
            columns = part.link.tolist(), part.range.tolist(), part.sigma.tolist()
            for link, value, sigma in zip(*columns, strict=True):
                (then, before), self._merged[link] = self._merged[link], (part.time, value)
                if lag > _SAME_TIME:
                    speed, span = _UNKNOWN_SPEED, part.time - then
                    if lag <= span < longest:
                        speed = _UNKNOWN_ACCELERATION * (span - lag) / 2
                        value += (before - value) * lag / span
                    sigma = math.hypot(sigma, speed * lag)
                rows.append((link, value, sigma))
        return Batch(cycle.first, *map(np.array, zip(*sorted(rows), strict=True)))
