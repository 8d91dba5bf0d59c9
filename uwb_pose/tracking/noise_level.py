"""How noisy the ranges really are, learned from the residuals.

Sigmas measured at standstill are too small for a moving robot, and with no calibration they are a
guess. Taken at their word, they would make every batch look inconsistent.
"""

import math

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.batch import Batch

_SMOOTHING = 50  # batches
_INTERVAL = 0.035  # s
_MAX_NOISE = 0.4  # m; ranges that scatter by more than this and than their sigmas allow are rubbish
_RUBBISH = 0.85  # m; such a change between two batches says nothing of the noise
_SETTLING = 8  # batches
# An error that lasts from batch to batch is a wrong range, not noise, beyond both of these.
_STEADY = 0.2  # m
_STEADY_SIGMAS = 3.0
# Once the radio has shown its best, it may only get this much worse. While ranges contradict each
# other, the factor alone holds.
_OVER_BEST = 2.5  # in variance
_GROWN_STEADY = 0.12  # m
# The fit hides part of a steady error in the pose, so the residuals understate it.
_STEADY_VARIANCE_FACTOR = 3.0
_MAX_OFFSET = 1.5  # m
_OFFSET_LEAK = 0.02  # draws the offset to 0 where the geometry can hardly see it


class NoiseLevel:
    """Running estimates, pooled over all links."""

    def __init__(self, link_count: int, *, learn_offset: bool) -> None:
        self.offset = 0.0  # m; what all ranges read too long
        self.steady_share = 1.0  # of the variance; it lasts, so no mean removes it
        self.covariance_factor = 1.0  # what the CRLB for the widened sigmas falls short by
        self._learn_offset = learn_offset
        self._excess = 0.0  # m²
        self._due = -math.inf
        self._residuals = np.full(link_count, np.nan)
        self._previous: Batch | None = None
        self._claimed = 0.0  # m², the mean of the given variances
        self._total = 0.0  # m², of the residuals
        self._white = 0.0  # m², the part that changes from batch to batch
        self._best = math.inf  # m², the lowest that the total has been
        self._batches = 0
        self._fits = 0
        self._pairs = 0

    @property
    def is_settling(self) -> bool:
        """Whether the offset may still be far off."""
        return self._learn_offset and self._batches < _SETTLING

    def widen(self, sigma: Floats) -> Floats:
        """Return the sigmas with what they leave unexplained. That also evens out the weights."""
        return np.sqrt(sigma * sigma + self._excess)

    def is_due(self, time: float) -> bool:
        """Whether a batch that fits well is worth learning from. The level moves slowly."""
        return self._fits < _SMOOTHING or time >= self._due

    def learn(self, batch: Batch, residuals: Floats, *, wary: bool) -> None:
        """Take in the residuals of one fit, unless they are beyond what noise can be."""
        self._batches += 1
        self._due = batch.time + _INTERVAL
        link, sigma = batch.link, batch.sigma
        freedom = len(link) - 3
        if freedom < 1:
            return
        self._learn_white(batch, residuals, freedom)
        claimed = float(sigma.dot(sigma)) / len(link)
        mean = sum(residuals.tolist()) / len(link) if self._learn_offset else 0.0
        variance = (float(residuals.dot(residuals)) - mean * mean * len(link)) / freedom

        limit = max(_STEADY**2, _STEADY_SIGMAS**2 * claimed)
        limit = min(
            limit, max(0 if wary else _GROWN_STEADY**2, _OVER_BEST * max(self._best, claimed))
        )
        # One batch's variance scatters widely about the level, so the white part counts double.
        plausible = variance <= limit + 2 * self._white
        plausible &= self._white <= max(_MAX_NOISE**2, _STEADY_SIGMAS**2 * claimed)
        self._fits += plausible
        weight = 1 / min(max(self._fits, 1), _SMOOTHING)
        if plausible:
            self._claimed += weight * (claimed - self._claimed)
            self._total += weight * (variance - self._total)
            self._conclude()
        if self._learn_offset and (plausible or self._fits < _SETTLING):
            step = min(_SETTLING * weight / 2, 1.0) * (mean - _OFFSET_LEAK * self.offset)
            self.offset = max(-_MAX_OFFSET, min(self.offset + step, _MAX_OFFSET))

    def _conclude(self) -> None:
        if self._fits >= _SMOOTHING / 2:
            self._best = min(self._best, self._total)
        self._excess = max(self._total - self._claimed, 0.0)
        if self._total > 0:
            self.steady_share = 1 - min(self._white / self._total, 1.0)
            unclaimed_steady = min(self._excess / self._total, self.steady_share)
            self.covariance_factor = 1 + (_STEADY_VARIANCE_FACTOR - 1) * unclaimed_steady

    def _learn_white(self, batch: Batch, residuals: Floats, freedom: int) -> None:
        change = residuals - self._residuals[batch.link]
        self._residuals[batch.link] = residuals
        white = float(change.dot(change)) / (2 * freedom)
        previous, self._previous = self._previous, batch
        if previous and white > 2 * self._white and np.array_equal(previous.link, batch.link):
            # Residuals also jump when the fit does. Noise cannot exceed the ranges' own change.
            white = min(white, float(np.mean((batch.range - previous.range) ** 2)) / 2)
        if white < _RUBBISH**2:  # and not NaN, as at a link's first range
            self._pairs += 1
            # A fault's onset is one large change, and must not pass for noise.
            white = min(white, 9 * self._white + _STEADY**2)
            self._white += (white - self._white) / min(self._pairs, _SMOOTHING)
