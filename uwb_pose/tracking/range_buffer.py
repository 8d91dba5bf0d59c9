"""The ranges that the filter has yet to take, and the anchors that have a place in its state."""

import math
from operator import attrgetter

import numpy as np

from uwb_pose.arrays import Ints
from uwb_pose.batch import Batch
from uwb_pose.models import parameters
from uwb_pose.timeline.period import JITTER
from uwb_pose.tracking.correction import Observed
from uwb_pose.tracking.state import StateLayout

RECENT = 1.5  # s for which a link counts as heard; the slowest device sends once a second
_JUMP = 3.0  # sigmas of one range, on top of the least NLOS bias
_TOP_SPEED = 1.0  # m/s; a faster robot only costs more updates
_INACTIVE = 10.0  # s of silence after which an anchor makes room
# The nearest anchors are kept, as an update costs the cube of the number of links.
_MOST_ANCHORS, _MOST_LINKS = 24, 128
MOST_TAGS = _MOST_LINKS // 4
_COLUMNS = attrgetter("link", "range", "sigma")


class RangeBuffer:
    """A fast radio's ranges are averaged by link, which costs nothing while they change evenly.

    Its arrays have an entry for each link of the layout.
    """

    def __init__(self, link_count: int) -> None:
        self.heard_at = np.full(link_count, -np.inf)  # s
        self.fresh = np.zeros(link_count, dtype=bool)  # it may be NLOS, for all we know
        self._last_range = np.full(link_count, np.inf)  # m
        self._interval = np.zeros(link_count)  # s between its last ranges
        self._last_sigma = np.zeros(link_count)
        self._place = np.full(link_count, -1)  # in the state
        self._waiting: list[Batch] = []
        self._last_time = self._chosen_at = -math.inf

    def __bool__(self) -> bool:
        return bool(self._waiting)

    @property
    def sigma(self) -> float:
        """The largest that the ranges claim, in metres."""
        return float(self._last_sigma.max())

    def jumps(self, batch: Batch, white: float) -> bool:
        """Whether a range is its link's first, or further from the last than noise and motion."""
        allowed = parameters.NLOS_LEAST + _TOP_SPEED * min(abs(batch.time - self._last_time), 1.0)
        beyond = abs(batch.range - self._last_range[batch.link]) - allowed
        return any((beyond > _JUMP * math.sqrt(white) * batch.sigma).tolist())

    def add(self, batch: Batch) -> None:
        self._waiting.append(batch)
        self._last_range[batch.link], self._last_time = batch.range, batch.time

    def take(self, state: StateLayout, now: float) -> tuple[Observed | None, StateLayout]:
        """Return each waiting link's mean range at its mean time, and a state with room for it."""
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return None, state
        row, ranges, sigma = map(np.concatenate, zip(*map(_COLUMNS, waiting), strict=True))
        time = np.array([it.time for it in waiting]).repeat([len(it.link) for it in waiting])
        before, weight = self.heard_at[row], sigma**-2
        self.heard_at[row], self._last_sigma[row] = time, sigma
        self._interval[row] = (time - before) / np.bincount(row)[row]
        total = np.bincount(row, weight)
        (link,) = total.nonzero()
        if -1 in self._place[link].tolist():
            state = self._admit(state, link, now)
            link = link[self._place[link] >= 0]
        variance = 1 / total[link]
        ranges, age = (
            np.bincount(row, weight * it)[link] * variance for it in (ranges, now - time)
        )
        return Observed(self._place[link], ranges, variance, age), state

    def latest(self, state: StateLayout, now: float) -> Observed:
        """Return the last range of each of the state's links that has not missed a turn.

        After a kidnapping the outlier window drops some links, whose last ranges are then false.
        """
        due = self.heard_at + np.minimum(2 * self._interval + JITTER, RECENT)
        (place,) = np.nonzero(due[state.link] >= now)
        link = state.link[place]
        variance, age = self._last_sigma[link] ** 2, now - self.heard_at[link]
        return Observed(place, self._last_range[link], variance, age)

    def _admit(self, state: StateLayout, link: Ints, now: float) -> StateLayout:
        tags = state.tag_count
        most = min(_MOST_ANCHORS, _MOST_LINKS // tags)
        if len(state.anchors) == most and now < self._chosen_at + RECENT:
            return state
        self._chosen_at = now
        rows = np.union1d(state.anchors, link // tags).astype(np.int64)
        rows = rows[self.heard_at.reshape(-1, tags)[rows].max(axis=1) > now - _INACTIVE]
        nearest = self._last_range.reshape(-1, tags)[rows].min(axis=1).argsort()
        kept = np.sort(rows[nearest[:most]]).tolist()
        if kept == state.anchors:
            return state
        new = state.changed(kept, headed=state.headed)
        self.fresh[new.link] |= self._place[new.link] < 0
        self._place[state.link], self._place[new.link] = -1, np.arange(len(new.link))
        return new
