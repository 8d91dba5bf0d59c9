"""Repeated ranging: the last T batches as one, for a robot that stands still."""

from collections import deque

import numpy as np

from uwb_pose.batch import Batch

_LONGEST_PAUSE = 2.0  # s; the robot may have been moved during a longer one


class Pool:
    """Keeps each link's weighted mean, which holds all that Gauss-Newton can learn from T ranges.

    So a batch costs the same time whatever T is, and memory grows as T.
    """

    def __init__(self, link_count: int, size: int) -> None:
        self._size = size
        self._batches: deque[Batch] = deque()
        self._sums = np.zeros((3, link_count))  # count, weight, weighted range

    def add(self, batch: Batch) -> Batch:
        """Return the pool with this batch in it, stamped as this batch."""
        if self._batches and batch.time - self._batches[-1].time > _LONGEST_PAUSE:
            self._batches.clear()
            self._sums[:] = 0
        self._batches.append(batch)
        self._accumulate(batch, 1.0)
        if len(self._batches) > self._size:
            self._accumulate(self._batches.popleft(), -1.0)
        link = np.flatnonzero(self._sums[0])
        _, weight, weighted = self._sums[:, link]
        return Batch(batch.time, link, weighted / weight, weight**-0.5)

    def count(self, batch: Batch) -> int:
        """Return how many ranges stand behind the links of a pooled batch."""
        return int(self._sums[0, batch.link].sum())

    def _accumulate(self, batch: Batch, sign: float) -> None:
        weight = sign / batch.sigma**2
        for row, values in enumerate((np.sign(weight), weight, weight * batch.range)):
            self._sums[row] += np.bincount(batch.link, values, self._sums.shape[1])
        self._sums[:, self._sums[0] == 0] = 0  # no rounding error outlives its ranges
