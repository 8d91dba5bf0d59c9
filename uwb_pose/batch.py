"""Ranges as the estimator holds them: by link number, finite, and each with a sigma."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.layout import Layout
from uwb_pose.ranges import UNCALIBRATED_SIGMA, Ranges

# In metres: far beyond any range or sigma, and their powers stay finite.
_LARGEST = 1e9
_SMALLEST = 1e-15


@dataclass(eq=False, slots=True)
class Batch:
    """Parallel arrays of shape (n,)."""

    time: float
    link: Ints
    range: Floats
    sigma: Floats

    @classmethod
    def of(cls, layout: Layout, ranges: Ranges) -> Batch:
        """Leave out links that the layout lacks, and values that no solver could use."""
        link, measured, sigma = layout.link_index(ranges), ranges.range, ranges.sigma
        if sigma is None:
            sigma = np.full(len(link), UNCALIBRATED_SIGMA)
        batch = cls(ranges.time, link, measured, sigma)
        # The usual batch is sound throughout, and needs no mask. NaN fails the sum's test.
        values = measured.tolist() + sigma.tolist()
        if (
            values
            and min(values) > _SMALLEST
            and sum(values) < _LARGEST
            and -1 not in link.tolist()
        ):
            return batch
        return batch.select(is_usable(measured, sigma) & (link >= 0))

    def select(self, rows: Mask | Ints | slice) -> Batch:
        """Return the given rows alone."""
        return Batch(self.time, self.link[rows], self.range[rows], self.sigma[rows])


def is_usable(measured: Floats, sigma: Floats) -> Mask:
    """Whether a solver could use each range: it and its sigma are positive and finite."""
    return (np.minimum(measured, sigma) > _SMALLEST) & (np.maximum(measured, sigma) < _LARGEST)
