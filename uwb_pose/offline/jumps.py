"""A first guess of NLOS that needs no layout: a link's ranges jump up, and later back down."""

from __future__ import annotations

from itertools import accumulate

import numpy as np
from scipy import ndimage

from uwb_pose.arrays import Floats
from uwb_pose.models import parameters
from uwb_pose.offline.recording import MAD_TO_SIGMA, Readings

_SIDE = 5  # readings on each side of a jump, over which a range changes evenly
_SIGMAS = 4.5  # of a jump that is no noise


def nlos_bias(readings: Readings) -> Floats:
    """Return the metres that each reading seems to be too long."""
    bias = np.zeros(len(readings))
    for rows in (it for it in readings.by_link() if len(it) > 2 * _SIDE):
        jump, least = _jumps(readings.time[rows], readings.range[rows])
        if len(sizes := jump[jump != 0]):
            # A jump that was missed would spoil all that follows, so both directions must agree.
            level = np.minimum(_levels(sizes, least), _levels(-sizes[::-1], least)[::-1])
            level[[0, -1]] = max(-sizes[0], 0), max(sizes[-1], 0)
            bias[rows] = level[np.cumsum(jump != 0)]
    return bias


def _jumps(time: Floats, ranges: Floats) -> tuple[Floats, float]:
    """Fit a line with a step around each reading. Return the jumps, and the least that counts."""
    time, ranges = (
        np.lib.stride_tricks.sliding_window_view(it, 2 * _SIDE)
        for it in (time, ndimage.median_filter(ranges, 3))
    )
    time, step = time - time.mean(axis=1, keepdims=True), np.repeat([-0.5, 0.5], _SIDE)
    kernel = step - time * (time @ step / (np.sum(time**2, axis=1) + 1e-12))[:, None]
    jump = np.pad(np.sum(kernel * ranges, axis=1) / (kernel @ step + 1e-12), (_SIDE, _SIDE - 1))
    size, span = np.abs(jump), np.pad(np.ptp(time, axis=1), (_SIDE, _SIDE - 1))
    least = max(_SIGMAS * MAD_TO_SIGMA * float(np.median(size)), parameters.NLOS_LEAST)
    is_peak = (size > least) & (size == ndimage.maximum_filter1d(size, 2 * _SIDE + 1))
    return np.where(is_peak & (span < 2 * np.median(span)), jump, 0.0), least


def _levels(jumps: Floats, least: float) -> Floats:
    """Return the bias before, between and after the jumps, if the path is clear at first."""

    def after(level: float, jump: float) -> float:
        return level + jump if level + jump > least else 0.0

    return np.array(list(accumulate(jumps.tolist(), after, initial=0.0)))
