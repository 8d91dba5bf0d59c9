"""The paper's outlier window, equation (17), for every link at once."""

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask

_FILL_FROM = 3  # accepted ranges
_JITTER_SMOOTHING = 32  # messages
# The least of k noisy ranges lies about 2 sigma low, and a good range up to 3 sigma high.
_JITTER_MARGIN = 5.0
_STEP_PER_SIGMA = 1.128  # the mean absolute difference of two draws of unit noise


class OutlierWindow:
    """Rejects a range that is farther from the least of the last k than the robot can drive.

    The paper's test is one-sided; this one is not, or a short spike would become the minimum and
    condemn the good ranges after it. A rejected range takes a place in the window without a value,
    so after k rejections the window is empty and the link starts afresh.
    """

    def __init__(self, link_count: int, length: int, max_speed: float, margin: float) -> None:
        self._length = length
        self._max_speed = max_speed
        self._margin = margin
        self._past = np.full((link_count, length), np.nan)  # newest first
        self._jitter = 0.0  # m
        self._messages = 0

    def test(self, link: Ints, ranges: Floats, silence: Floats, period: float) -> Mask:
        """Return which ranges pass, and move the window on. NaN stands for a range already lost.

        `silence` is the time since each link's previous range.
        """
        past = self._past.take(link, axis=0)
        if silence.item(silence.argmax()) > self._length * period:
            past[silence > self._length * period] = np.nan
        margin = max(self._margin, _JITTER_MARGIN * self._jitter)
        reach = np.maximum(silence, period) * (self._length * self._max_speed) + margin
        jumped = np.abs(ranges - np.fmin.reduce(past, axis=1)) > reach
        self._follow_jitter(ranges - past[:, 0], 2 * margin)

        past[:, 1:] = past[:, :-1]
        past[:, 0] = newest = np.where(jumped, np.nan, ranges)
        self._past[link] = past
        passed: Mask = newest == ranges
        return passed

    def recent(self, link: Ints) -> Floats:
        """Return the mean of each link's latest few accepted ranges; NaN where it has none."""
        past = self._past[link]
        latest = ~np.isnan(past)
        latest &= latest.cumsum(axis=1) <= _FILL_FROM
        count = latest.sum(axis=1)
        mean: Floats = np.sum(past, axis=1, where=latest) / np.where(count, count, np.nan)
        return mean

    def _follow_jitter(self, steps: Floats, largest: float) -> None:
        # A fixed margin would reject half the ranges of a noisier radio, and the longer half.
        sizes = np.abs(steps)
        sizes = np.minimum(sizes[sizes >= 0], largest)
        if len(sizes):
            self._messages += 1
            jitter = sum(sizes.tolist()) / len(sizes) / _STEP_PER_SIGMA
            self._jitter += (jitter - self._jitter) / min(self._messages + 3, _JITTER_SMOOTHING)
