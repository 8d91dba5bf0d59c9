"""The ranges that the filter has yet to take, and each link's latest."""

from __future__ import annotations

import math

import numpy as np

from uwb_pose.arrays import Ints
from uwb_pose.batch import Batch
from uwb_pose.tracking.correction import Observed
from uwb_pose.tracking.nlos import LEAST_NLOS_BIAS

RECENT = 1.5  # s for which a link counts as heard; the slowest device sends once a second
_JUMP = 3.0  # sigmas of one range, on top of the least NLOS bias
_BRISK = 1.0  # m/s; a faster robot only costs more updates


class RangeBuffer:
    """A fast radio's ranges are averaged by link, which costs nothing while they change evenly."""

    def __init__(self, link_count: int) -> None:
        self.heard_at = np.full(link_count, -np.inf)  # s
        self.last_range = np.full(link_count, np.inf)  # m
        self._last_sigma = np.zeros(link_count)
        self._waiting: list[Batch] = []
        self._last_time = -math.inf

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def jumps(self, batch: Batch, white: float) -> bool:
        """Whether a range is its link's first, or further from the last than noise and motion."""
        travel = _BRISK * min(abs(batch.time - self._last_time), 1.0)
        change = np.abs(batch.range - self.last_range[batch.link])
        return bool(
            np.count_nonzero(
                change > _JUMP * math.sqrt(white) * batch.sigma + (LEAST_NLOS_BIAS + travel)
            )
        )

    def add(self, batch: Batch) -> None:
        self._waiting.append(batch)
        self.heard_at[batch.link] = self._last_time = batch.time
        self.last_range[batch.link], self._last_sigma[batch.link] = batch.range, batch.sigma

    def take(self, now: float) -> Observed:
        """Return each waiting link's mean range at its mean time, by the layout's numbers."""
        waiting, self._waiting = self._waiting, []
        link, row = np.unique(np.concatenate([b.link for b in waiting]), return_inverse=True)
        weight = np.concatenate([batch.sigma for batch in waiting]) ** -2
        ranges = np.concatenate([batch.range for batch in waiting])
        age = np.repeat([now - batch.time for batch in waiting], [len(b.link) for b in waiting])
        variance = 1 / np.bincount(row, weight)
        mean_range, mean_age = (np.bincount(row, weight * v) * variance for v in (ranges, age))
        return Observed(link, mean_range, variance, mean_age)

    def latest(self, link: Ints, now: float) -> Observed:
        """Return the last range of those of the links that have a recent one, by their places."""
        (place,) = np.nonzero(self.heard_at[link] >= now - RECENT)
        link = link[place]
        variance, age = self._last_sigma[link] ** 2, now - self.heard_at[link]
        return Observed(place, self.last_range[link], variance, age)
