"""Groups ranges that arrive tag by tag, or one at a time, into ranging cycles."""

import math
from dataclasses import dataclass, field

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.batch import Batch
from uwb_pose.layout import Layout
from uwb_pose.timeline.period import PeriodMeter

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
    filled: Mask  # by link
    reported: Mask  # by link: filled, or its tag has sent a whole frame without it
    parts: list[Batch] = field(default_factory=list)


class Synchronizer:
    """Closes a cycle once every live tag has reported, or `deadline` seconds after it was due."""

    def __init__(self, layout: Layout, deadline: float) -> None:
        self._tag_row = layout.links.tag_row
        self._deadline = deadline
        # With more ranges than this, a message holds most of every tag's.
        self._whole_cycle = layout.link_count - len(layout.anchor_ids) / 2
        self._meter = PeriodMeter()
        self._last_seen = np.full(layout.link_count, -np.inf)
        self._due = np.full(layout.link_count, np.inf)  # if each link keeps its last interval
        self._open: list[_Cycle] = []
        self._unnoted: Batch | None = None  # the last whole cycle, not yet in the arrays
        self._start = math.nan
        self._newest = -math.inf
        self._closes_at = math.inf
        self._previous_time = np.full(layout.link_count, -np.inf)
        self._previous_range = np.zeros(layout.link_count)

    @property
    def patience(self) -> float | None:
        """Seconds to wait after the newest ranges before `flush`; None if no cycle is open."""
        return max(self._closes_at - self._newest, 0.0) if self._open else None

    def push(self, part: Batch) -> list[Batch]:
        """Take ranges, and return the cycles that are now closed, oldest first."""
        if not len(part.link):
            return []
        if math.isnan(self._start):
            self._start = part.time
        self._newest = max(self._newest, part.time)
        whole = not self._open and len(part.link) > self._whole_cycle
        if whole and self._unnoted and part.link.tobytes() == self._unnoted.link.tobytes():
            # The usual case, the same links in every frame, costs next to nothing.
            self._meter.observe(part.time - self._unnoted.time)
            self._unnoted = part
            return [part]
        if self._unnoted:
            link, time = self._unnoted.link, self._unnoted.time
            self._last_seen[link] = self._previous_time[link] = time
            self._previous_range[link] = self._unnoted.range
        self._meter.observe(part.time - self._last_seen.item(part.link.item(0)))
        self._unnoted = part if whole else None
        if whole:
            return [part]
        self._due[part.link] = 2 * part.time - self._last_seen[part.link]
        self._last_seen[part.link] = part.time
        self._place(part)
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

    def _live(self) -> Mask:
        """Links heard lately. At the start those are all, or the first tag would go alone."""
        since = self._newest - _LIVE_CYCLES * self._period - self._deadline
        live: Mask = np.maximum(self._last_seen, self._start) >= since
        return live

    def _place(self, part: Batch) -> None:
        gap = max(_CYCLE_GAP * self._period, _SAME_TIME)
        for cycle in self._open:
            near = cycle.first - gap <= part.time <= cycle.last + gap
            if near and not np.count_nonzero(cycle.filled[part.link]):
                cycle.first, cycle.last = min(cycle.first, part.time), max(cycle.last, part.time)
                break
        else:
            filled, reported = np.zeros((2, len(self._tag_row)), dtype=bool)
            cycle = _Cycle(part.time, part.time, filled, reported)
            self._open.append(cycle)
            self._open.sort(key=lambda other: other.first)
        cycle.parts.append(part)
        cycle.filled[part.link] = cycle.reported[part.link] = True
        if len(part.link) > 1:
            # Most of a tag's live links at once are its frame for this cycle: no more will come.
            live = np.bincount(self._tag_row, self._live())
            sent = np.bincount(self._tag_row[part.link], minlength=len(live))
            cycle.reported |= ((2 * sent > live) & (sent > 1))[self._tag_row]

    def _closing_time(self, cycle: _Cycle) -> float:
        seen, period = self._last_seen, self._period
        # A slower tag is waited for in the cycle in which its turn comes.
        expected = self._live() | (np.abs(self._due - cycle.first) < _CYCLE_GAP * period)
        # A link that has reported to a later cycle has skipped this one.
        awaited = seen[expected & ~cycle.reported & (seen <= cycle.first)]
        if not len(awaited):
            return -math.inf
        latest = cycle.last + _CYCLE_GAP * period
        if self._meter.period is not None and awaited.min() > -np.inf:
            # Each link keeps its phase, so the moment when it is due is known.
            earliest = cycle.first - (1 - _CYCLE_GAP) * period
            due = earliest + (awaited - earliest) % period
            latest = min(latest, max(cycle.last, due.max()))
        return latest + self._deadline

    def _merge(self, cycle: _Cycle) -> Batch:
        rows = [(part.link, part.range, part.sigma) for part in cycle.parts]
        link, ranges, sigma = (np.concatenate(column) for column in zip(*rows, strict=True))
        time = np.repeat([part.time for part in cycle.parts], [len(row[0]) for row in rows])
        batch = Batch(cycle.first, link, ranges, sigma)
        if cycle.last - cycle.first > _SAME_TIME:
            self._move_back(batch, time)
        self._previous_time[link], self._previous_range[link] = time, ranges
        return batch.select(link.argsort())

    def _move_back(self, batch: Batch, time: Floats) -> None:
        """Interpolate ranges to the batch's time. Motion between two tags' turns reads as yaw."""
        lag, span = time - batch.time, time - self._previous_time[batch.link]
        lag[lag <= _SAME_TIME] = 0.0
        known = (span >= lag) & (span > 0) & (span < _LIVE_CYCLES * self._period)
        span[~known] = 1.0
        change = known * (self._previous_range[batch.link] - batch.range)
        error = np.where(known, _UNKNOWN_ACCELERATION * (span - lag) / 2, _UNKNOWN_SPEED) * lag
        batch.range, batch.sigma = batch.range + change * lag / span, np.hypot(batch.sigma, error)
