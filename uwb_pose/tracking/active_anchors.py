"""The active anchors: which links have a place in the state, and what is known of each."""

from __future__ import annotations

import math

import numpy as np

from uwb_pose.tracking.correction import Observed
from uwb_pose.tracking.range_buffer import RECENT, RangeBuffer
from uwb_pose.tracking.state import StateLayout

_INACTIVE_AFTER = 10.0  # s of silence after which an anchor makes room
_MOST_ANCHORS = 24  # the nearest; an update costs the cube of their number


class ActiveAnchors:
    """Its arrays have an entry for each link of the layout."""

    def __init__(self, link_count: int) -> None:
        self.bias = np.zeros(link_count)  # m, by the best hypothesis, at the link's last range
        self.trusted = np.zeros(link_count, dtype=bool)
        self.fresh = np.zeros(link_count, dtype=bool)  # its path may be blocked, for all we know
        self._place = np.full(link_count, -1)
        self._chosen_at = -math.inf

    def admit(
        self, state_layout: StateLayout, ranges: Observed, buffer: RangeBuffer, time: float
    ) -> StateLayout:
        """Return the state that has room for the ranges' anchors; the same one if it can."""
        is_full = len(state_layout.anchors) == _MOST_ANCHORS and time < self._chosen_at + RECENT
        if is_full or not np.count_nonzero(self._place[ranges.link] < 0):
            return state_layout
        self._chosen_at, tags = time, state_layout.tag_count
        rows = np.union1d(state_layout.anchors, ranges.link // tags).astype(np.int64)
        rows = rows[buffer.heard_at.reshape(-1, tags)[rows].max(axis=1) > time - _INACTIVE_AFTER]
        nearest = buffer.last_range.reshape(-1, tags)[rows].min(axis=1).argsort()
        kept = np.sort(rows[nearest[:_MOST_ANCHORS]]).tolist()
        if kept == state_layout.anchors:
            return state_layout
        new = state_layout.changed(kept, headed=state_layout.headed)
        self.fresh[new.link] |= self._place[new.link] < 0
        self.trusted[np.setdiff1d(state_layout.link, new.link)] = False
        self._place[state_layout.link], self._place[new.link] = -1, np.arange(len(new.link))
        return new

    def placed(self, ranges: Observed) -> Observed:
        """Return the ranges of the links that have a place, numbered by it."""
        place = self._place[ranges.link]
        kept = place >= 0
        return Observed(place[kept], *(column[kept] for column in ranges[1:]))
