"""People and shelves that come between the robot and an anchor."""

from __future__ import annotations

import numpy as np

from uwb_pose.arrays import Floats

_SPELL = (2.0, 6.0)  # s
_BIAS = (0.3, 1.5)  # m; from a thin wall to a detour by way of a reflection


class Nlos:
    """Each anchor is blocked for `share` of the time, on its own, and may be so from the start."""

    def __init__(self, anchors: int, share: float, rng: np.random.Generator) -> None:
        self._rng = rng
        self._bias = np.zeros(anchors)  # m
        self._until = np.full(anchors, np.inf)  # s, when each anchor's state changes
        if share:
            self._mean_gap = sum(_SPELL) / 2 * (1 - share) / share  # s
            for anchor in range(anchors):
                self._begin(anchor, 0.0, blocked=rng.random() < share)

    def nlos_bias(self, time: float) -> Floats:
        """Return how much too long each anchor reads, in metres. Time must not go back."""
        for anchor in np.flatnonzero(self._until <= time).tolist():
            while self._until[anchor] <= time:
                self._begin(anchor, self._until[anchor], blocked=not self._bias[anchor])
        return self._bias.copy()

    def _begin(self, anchor: int, time: float, *, blocked: bool) -> None:
        rng = self._rng
        self._bias[anchor] = rng.uniform(*_BIAS) if blocked else 0.0
        length = rng.uniform(*_SPELL) if blocked else rng.exponential(self._mean_gap)
        self._until[anchor] = time + length
