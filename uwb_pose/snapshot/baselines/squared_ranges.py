"""The squared-range model, the paper's equation (3), in the form that the baselines share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.models.range import Links


@dataclass(frozen=True, eq=False)
class SquaredRanges:
    """`planar2 = |anchor - rotation * tag - position|² + noise`, as arrays of shape (n,).

    Anchors are measured from their centre, in units of their spread: the square of a UTM
    coordinate would leave no digits for the range.
    """

    anchor: Complexes
    tag: Complexes
    planar2: Floats  # the squared range less the squared height difference
    sigma: Floats  # of the range
    weight: Floats  # 1 / the standard deviation of `planar2`, from the measured range
    origin: complex  # m
    unit: float  # m

    @classmethod
    def of(cls, links: Links, measured: Floats, sigma: Floats) -> SquaredRanges:
        origin = complex(links.anchor.mean())
        anchor = links.anchor - origin
        unit = float(anchor.std()) or 1.0
        # A tag right at an anchor must not get an infinite weight.
        weight = unit**2 / (2 * np.maximum(np.abs(measured), sigma) * sigma)
        planar2 = (measured**2 - links.height2) / unit**2
        return cls(anchor / unit, links.tag / unit, planar2, sigma / unit, weight, origin, unit)

    def in_metres(self, position: complex) -> complex:
        """Return a position in the layout's frame."""
        return self.origin + self.unit * position


def dot_columns(*vectors: Complexes) -> Floats:
    """Return the matrix (n, 2k) whose product with k planar unknowns sums their dot products."""
    return np.column_stack([part for vector in vectors for part in (vector.real, vector.imag)])
