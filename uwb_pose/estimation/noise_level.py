"""How noisy the ranges really are, learned from the residuals.

Sigmas measured at standstill are too small for a moving robot, and with no calibration they are a
guess. Taken at their word, they would make every batch look inconsistent.
"""

import math

import numpy as np

from uwb_pose.arrays import Floats, Ints

_SMOOTHING = 50  # batches
_MAX_NOISE = 0.6  # m; beyond it, ranges are rubbish, however white
# An error that lasts from batch to batch is a wrong range, not noise, beyond both of these.
_MAX_STEADY = 0.2  # m
_MAX_STEADY_SIGMAS = 3.0
# The fit hides part of a steady error in the pose, so the residuals understate it.
_STEADY_VARIANCE_FACTOR = 3.0
_MAX_OFFSET = 1.5  # m
_OFFSET_LEAK = 0.05  # draws the offset to 0 where the geometry can hardly see it


class NoiseLevel:
    """Running estimates, pooled over all links."""

    def __init__(self, link_count: int, *, learn_offset: bool) -> None:
        self.offset = 0.0  # m; what all ranges read too long
        self._learn_offset = learn_offset
        self._residuals = np.full(link_count, np.nan)
        self._claimed = 0.0  # m², the mean of the given variances
        self._total = 0.0  # m², of the residuals
        self._white = 0.0  # m², the part that changes from batch to batch
        self._fits = 0
        self._pairs = 0

    @property
    def excess(self) -> float:
        """The variance in m² that the given sigmas leave unexplained."""
        return max(self._total - self._claimed, 0.0)

    @property
    def steady_share(self) -> float:
        """The share of the variance that lasts from batch to batch, which averaging keeps."""
        return 1 - min(self._white / self._total, 1.0) if self._total else 1.0

    @property
    def covariance_factor(self) -> float:
        """What the CRLB for the widened sigmas falls short by."""
        steady = min(self.excess, self.steady_share * self._total)
        return 1 + (_STEADY_VARIANCE_FACTOR - 1) * steady / self._total if steady else 1.0

    def widen(self, sigma: Floats) -> Floats:
        """Return the sigmas with the excess added. That also evens out the weights."""
        return np.hypot(sigma, math.sqrt(self.excess))

    def learn(self, link: Ints, residuals: Floats, sigma: Floats) -> None:
        """Take in the residuals of one fit, unless they are beyond what noise can be."""
        freedom = len(link) - 3
        if freedom < 1:
            return
        claimed = float(sigma.dot(sigma)) / len(link)
        total = float(residuals.dot(residuals)) / freedom
        self._learn_white(link, residuals, freedom)
        mean = sum(residuals.tolist()) / len(link) if self._learn_offset else 0.0
        unexplained = total - mean * mean * len(link) / freedom
        steady_limit = max(_MAX_STEADY**2, _MAX_STEADY_SIGMAS**2 * claimed)
        # One batch's variance scatters widely about the level, so the white part counts double.
        if unexplained > steady_limit + 2 * self._white:
            return
        self._fits += 1
        weight = 1 / min(self._fits, _SMOOTHING)
        self._claimed += weight * (claimed - self._claimed)
        self._total += weight * (unexplained - self._total)
        if self._learn_offset:
            step = min(3 * weight, 1.0) * (mean - _OFFSET_LEAK * self.offset)
            self.offset = max(-_MAX_OFFSET, min(self.offset + step, _MAX_OFFSET))

    def _learn_white(self, link: Ints, residuals: Floats, freedom: int) -> None:
        change = residuals - self._residuals[link]
        self._residuals[link] = residuals
        squares = float(change.dot(change))
        if math.isnan(squares):
            return
        # A fault's onset is one large change, and must not pass for noise.
        white = min(squares / (2 * freedom), 9 * self._white + _MAX_STEADY**2)
        if squares / (2 * freedom) < 2 * _MAX_NOISE**2:
            self._pairs += 1
            self._white += (white - self._white) / min(self._pairs, _SMOOTHING)
