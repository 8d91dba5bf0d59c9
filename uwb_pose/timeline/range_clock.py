"""What the time is. The tags decide that, by majority."""

import math
from collections import Counter
from collections.abc import Callable

from uwb_pose.batch import Batch
from uwb_pose.layout import Layout
from uwb_pose.timeline.period import JITTER, LONGEST_DELAY, SILENCE, PeriodMeter

_REACH = 1.5  # periods; the next cycle is no leap, however slow the radio
_MOST_DOUBTED = 256  # messages


class RangeClock:
    """A stamp that leaps is in doubt until the next messages follow it, or do not.

    `judge(tag id, offset)` hears of each message's tags: None if it passes, else its lead in s.
    """

    def __init__(self, layout: Layout, judge: Callable[[int, float | None], None]) -> None:
        self.now = -math.inf
        self.reach = JITTER  # s that a stamp may lead without raising doubt
        self.span = LONGEST_DELAY  # s that a stamp may lag and still be on this clock
        self.doubted: list[tuple[Batch, set[int]]] = []  # with their tags
        self.repeats: Counter[int] = Counter()  # messages since `now` moved, by their first link
        self._judge = judge
        self._link_tag: list[int] = layout.link_tag.tolist()
        self._heard = dict.fromkeys(layout.tags, -math.inf)  # when, by `now`
        self._stamps = [-math.inf] * layout.link_count
        self._meter = PeriodMeter()

    def push(self, batch: Batch, latest: float) -> list[Batch]:
        """Return the messages that now pass. Stamps up to `latest` are no leap."""
        time, links = batch.time, batch.link.tolist()
        first, tags = links[0], {self._link_tag[link] for link in links}
        expected = self.now - self.span <= time <= max(self.now + self.reach, latest)
        interval, self._stamps[first] = time - self._stamps[first], time
        if interval < SILENCE:
            self._meter.observe(interval)
        if not expected:
            self.doubted.append((batch, tags))
            self._heard.update(dict.fromkeys(tags, self.now))
            followed = self._followed()
            passed = self._settle(followed, time) if self._convincing(followed) else []
        else:
            near = [it for it in self.doubted if -self.reach <= it[0].time - time <= JITTER]
            passed = [*self._settle(near, max(self.now, time)), batch]
            self._hear(tags, None)
            self.repeats[first] += 1
        self.reach = max(JITTER, _REACH * (self._meter.period or 0.0))
        self.span = max(self.reach, LONGEST_DELAY)
        return passed

    def flush(self) -> list[Batch]:
        """Believe the latest stamp in doubt, since nothing has spoken against it."""
        return self._settle(self._followed(), self.doubted[-1][0].time)

    def _followed(self) -> list[tuple[Batch, set[int]]]:
        """Return the messages in doubt that are on the same clock as the latest of them."""
        last, own = self.doubted[-1]
        return [
            (batch, tags)
            for batch, tags in self.doubted
            if abs(batch.time - last.time) <= self.reach or (tags & own and batch.time < last.time)
        ]

    def _convincing(self, followed: list[tuple[Batch, set[int]]]) -> bool:
        voters = sum(heard >= self.now - SILENCE for heard in self._heard.values())
        votes = len({tag for _, tags in followed for tag in tags})
        confirmed = len(followed) > 1 or self.now == -math.inf
        unopposed = followed[-1][0].time - followed[0][0].time > self.span
        return (confirmed and 2 * votes > voters) or unopposed or len(self.doubted) > _MOST_DOUBTED

    def _settle(self, passed: list[tuple[Batch, set[int]]], now: float) -> list[Batch]:
        if now != self.now:
            self.repeats.clear()
        self.now = now
        for entry in self.doubted:
            self._hear(entry[1], None if entry in passed else entry[0].time - now)
        self.doubted = []
        return [batch for batch, _ in passed]

    def _hear(self, tags: set[int], offset: float | None) -> None:
        for tag in tags:
            self._heard[tag] = self.now
            self._judge(tag, offset)
